// The table of scans: a heading sorts it, the box filters it, and a row or a name shows its scan.
(() => {
  "use strict";
  const table = document.getElementById("scans"), body = table.tBodies[0];
  const headings = [...table.tHead.rows[0].cells], collator = new Intl.Collator(undefined, { numeric: true });

  headings.forEach((heading, column) => heading.addEventListener("click", () => {
    const sign = heading.ariaSort === "ascending" ? -1 : 1, numeric = "numeric" in heading.dataset;
    headings.forEach((each) => (each.ariaSort = null));
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    const rows = [...body.rows].map((row) => [row.cells[column].dataset.key ?? row.cells[column].textContent, row]);
    rows.sort(([a], [b]) => (a === "") - (b === "") || sign * (numeric ? a - b : collator.compare(a, b)));
    body.append(...rows.map(([, row]) => row));
  }));

  document.getElementById("filter").addEventListener("input", ({ target }) => {
    const text = target.value.toLowerCase();
    for (const row of body.rows) row.hidden = !row.textContent.toLowerCase().includes(text);
  });

  function pick({ target }) {
    const name = target.closest("[data-scan]")?.dataset.scan;
    if (name === undefined) return;
    window.coregViewer.show(name);
    for (const row of body.rows) row.ariaSelected = String(row.dataset.scan === name);
    document.getElementById("view").scrollIntoView({ block: "nearest" });
  }
  document.addEventListener("click", pick);
  body.addEventListener("keydown", (event) => event.key === "Enter" && pick(event));
})();
