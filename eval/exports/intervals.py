"""Fit the bare errors' sizes on synthetic people, and check the intervals and `coreg compare`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from coreg.anthropometry.difference import SIGMAS_99
from coreg.anthropometry.intervals import BARE_SIGMAS, SIGMAS_90, ErrorModel
from coreg.anthropometry.table import BASIC, Measurer, Person, Selection
from coreg.archive import read_archive
from coreg.linalg.backend import HostArray
from coreg.runs.finished import Source
from coreg.synthetic.corpus import corpus_person
from eval.bench import table

SELECTION = Selection.of("all")
_DEGREES_OF_FREEDOM = 5  # of the Student's t that is fitted, so that a few misfits weigh little


@dataclass(frozen=True)
class Sample:
    """All m measurements of n scans."""

    values: HostArray
    """(n, m)"""
    variances: HostArray
    """(n, m, 4): for one metre of each of the `BARE_SIGMAS`."""
    truths: HostArray
    """(n, m), or empty."""

    def sigmas(self, bare: HostArray = BARE_SIGMAS) -> HostArray:
        return np.sqrt(self.variances @ bare**2)


def variances(person: Person, units: Sequence[ErrorModel]) -> HostArray:
    fields = [unit.of(person.scan, person.record, person.shape) for unit in units]
    slopes = map(person.body.sensitivity, SELECTION.names)
    return np.array([[(each.loadings(s) ** 2).sum() for each in fields] for s in slopes])


def sample(run: Path, names: Sequence[str], corpus: tuple[Path, int] | None = None) -> Sample:
    """Measure the named scans. Those of a synthetic `corpus` (folder, seed) have truths."""
    measurer, values, parts, truths = Measurer(Source.open(run), SELECTION, {}), [], [], []
    units = [ErrorModel(measurer.source.model, unit) for unit in np.eye(len(BARE_SIGMAS))]
    for name in names:
        values.append([*(person := measurer.person(name)).body.values(SELECTION.names).values()])
        parts.append(variances(person, units))
        if corpus is not None:
            true = corpus_person(corpus[1], int(Path(name).parent.name.removeprefix("person_")))
            pose = read_archive(corpus[0] / "truth" / f"{name}.npz", "synthetic truth")["pose"]
            body = measurer.tape.on(true.rest, true.joints, pose)
            truths.append([*body.values(SELECTION.names).values()])
    return Sample(np.array(values), np.array(parts), np.array(truths))


def fitted_sigmas(synthetic: Sample) -> HostArray:
    """Return the likeliest `BARE_SIGMAS`, scaled so that 90 % of the intervals hold."""
    errors = np.abs(synthetic.values - synthetic.truths)

    def cost(logs: HostArray) -> float:
        sigmas, nu = synthetic.sigmas(np.exp(logs)), _DEGREES_OF_FREEDOM
        return np.mean(np.log(sigmas) + (nu + 1) / 2 * np.log1p((errors / sigmas) ** 2 / nu))

    bare = np.exp(minimize(cost, np.log(BARE_SIGMAS)).x)
    return bare * np.quantile(errors / synthetic.sigmas(bare), 0.9) / SIGMAS_90


def tables(synthetic: Sample, real: Sample, poses: int) -> Iterator[str]:
    """`real` has each person's `poses` scans one after another."""
    values, sigmas = (x.reshape(-1, poses, x.shape[1]) for x in (real.values, real.sigmas()))
    others = (values.sum(axis=1, keepdims=True) - values) / (poses - 1)
    held = np.abs(values - others) <= SIGMAS_90 * sigmas
    held_true = np.abs(synthetic.values - synthetic.truths) <= SIGMAS_90 * synthetic.sigmas()
    first, second = np.triu_indices(poses, 1)
    limits = SIGMAS_99 * np.hypot(sigmas[:, first], sigmas[:, second])
    marked = np.abs(values[:, first] - values[:, second]) > limits
    spreads = (values.std(axis=1, ddof=1) / values.mean(axis=1)).mean(axis=0)
    groups = {name: [name] for name in ("stature", "chest", "waist", "hip")}
    groups["the 13 of every table"] = [*BASIC]
    groups |= {name: [*Selection.of(name).names] for name in ("iso8559", "iso7250", "all")}
    rows = []
    for label, names in groups.items():
        own = [SELECTION.names.index(name) for name in names]
        shares = (each[..., own].mean() for each in (held_true, held, marked))
        rows.append(
            [label, f"{100 * np.median(spreads[own]):.2f}", *(f"{100 * x:.0f}" for x in shares)]
        )
    titles = "median SD over poses", "held, synthetic", "held, real", "marked as changed"
    yield table(["%", *titles], rows)
    shares = marked.mean(axis=2)
    yield (
        f"Of {shares.size} pairs of poses, {100 * (shares > 0.1).mean():.0f} % have over a tenth "
        f"of their measurements marked, and the worst has {100 * shares.max():.0f} %."
    )
    sigmas_mm = ", ".join(f"{1000 * sigma:.1f}" for sigma in fitted_sigmas(synthetic))
    yield f"Fitted to the synthetic people, `BARE_SIGMAS` are {sigmas_mm} mm."
