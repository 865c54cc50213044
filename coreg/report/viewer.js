// The report's viewer. It poses the model as BodyModel does, and draws without WebGL, so that it
// also works on remote desktops. viewer.py writes its data. Matrices are arrays of three rows.
(() => {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("viewer-data").textContent);

  const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  function unpack({ data: text, step, wide }) {
    const whole = new (wide ? Int32Array : Int16Array)(bytes(text).buffer);
    return step === 1 ? whole : Float64Array.from(whole, (value) => value * step);
  }
  const sparse = ({ rows, values }) => ({ rows: unpack(rows), values: unpack(values) });
  const allFaces = unpack(data.faces), coarseFaces = unpack(data.coarseFaces);
  const mean = unpack(data.mean), shapes = data.shapes.map(unpack);
  const weights = data.weights.map(sparse), correctives = data.correctives.map(sparse);

  // Rotations

  const AXES = [0, 1, 2];
  const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
  const apply = (m, v) => m.map((row) => dot(row, v));
  const times = (a, b) => a.map((row) => AXES.map((j) => dot(row, b.map((other) => other[j]))));

  function rotation(vector) {
    const angle = Math.hypot(...vector), [x, y, z] = vector.map((v) => v / (angle || 1));
    const c = Math.cos(angle), s = Math.sin(angle), t = 1 - c;
    return [
      [c + t * x * x, t * x * y - s * z, t * x * z + s * y],
      [t * x * y + s * z, c + t * y * y, t * y * z - s * x],
      [t * x * z - s * y, t * y * z + s * x, c + t * z * z],
    ];
  }

  // Twist, then swing, about the joint's own axes. Returns an axis-angle vector.
  function poseOf(degrees, frame) {
    const [bend, side, twist] = degrees.map((d) => (d * Math.PI) / 360);
    const half = Math.hypot(bend, side), sinc = half ? Math.sin(half) / half : 1;
    const x = bend * sinc, y = side * sinc, w = Math.cos(half);
    const c = Math.cos(twist), s = Math.sin(twist), sign = w * c < 0 ? -1 : 1;
    const axis = [x * c + y * s, y * c - x * s, w * s], length = Math.hypot(...axis);
    const angle = 2 * Math.atan2(length, Math.abs(w * c));
    return apply(frame, axis.map((v) => (sign * v * angle) / (length || 1)));
  }

  // The model

  const state = {
    betas: shapes.map(() => 0),
    angles: data.names.map(() => [0, 0, 0]),
    vertices: mean,
    faces: allFaces,
    colours: null,
    points: [],
  };
  window.coregViewer = state;

  function posed() {
    const rest = Float64Array.from(mean), joints = data.joints.map((joint) => [...joint]);
    state.betas.forEach((beta, n) => {
      if (!beta) return;
      for (let i = 0; i < rest.length; i++) rest[i] += beta * shapes[n][i];
      joints.forEach((joint, k) => AXES.forEach((a) => (joint[a] += beta * data.jointShapes[n][k][a])));
    });
    const pose = state.angles.map((degrees, k) => poseOf(degrees, data.frames[k]));
    const turns = pose.map(rotation), shifts = [];
    const lessIdentity = (m) => m.flatMap((row, i) => row.map((value, j) => value - (i === j)));
    const features = data.features === "matrix" ? turns.slice(1).flatMap(lessIdentity) : pose.slice(1).flat();
    if (byId("correctives").checked) {
      correctives.forEach(({ rows, values }, n) => {
        if (!features[n]) return;
        rows.forEach((row, i) => AXES.forEach((a) => (rest[3 * row + a] += features[n] * values[3 * i + a])));
      });
    }
    const result = new Float64Array(rest.length);
    data.parents.forEach((parent, k) => {
      let place = joints[k];
      if (parent >= 0) {
        place = apply(turns[parent], place).map((value, a) => value + shifts[parent][a]);
        turns[k] = times(turns[parent], turns[k]);
      }
      shifts[k] = apply(turns[k], joints[k]).map((value, a) => place[a] - value);
      weights[k].rows.forEach((row, i) => {
        const point = rest.subarray(3 * row, 3 * row + 3), weight = weights[k].values[i];
        for (const a of AXES) result[3 * row + a] += weight * (dot(turns[k][a], point) + shifts[k][a]);
      });
    });
    return result;
  }

  // Drawing

  const canvas = byId("view"), side = canvas.width, context = canvas.getContext("2d");
  const image = context.createImageData(side, side), depths = new Float32Array(side * side);
  const [low, high] = [Math.min, Math.max].map((pick) =>
    AXES.map((a) => mean.reduce((best, value, i) => (i % 3 === a ? pick(best, value) : best), mean[a])));
  const centre = AXES.map((a) => (low[a] + high[a]) / 2);
  const extent = Math.max(...AXES.map((a) => high[a] - low[a]));
  const camera = { yaw: 0, pitch: 0, zoom: 0.8, x: 0, y: 0 };

  function projected(points) {
    const turn = times(rotation([camera.pitch, 0, 0]), rotation([0, camera.yaw, 0]));
    const scale = (camera.zoom * side) / extent, result = new Float64Array(points.length);
    for (let i = 0; i < points.length; i += 3) {
      const point = [points[i] - centre[0], points[i + 1] - centre[1], points[i + 2] - centre[2]];
      result[i] = side / 2 + scale * dot(turn[0], point) + camera.x * camera.zoom;
      result[i + 1] = side / 2 - scale * dot(turn[1], point) + camera.y * camera.zoom;
      result[i + 2] = scale * dot(turn[2], point);
    }
    return result;
  }

  function brightness(p) {
    const { faces } = state, normals = new Float64Array(p.length), result = new Float64Array(p.length / 3);
    for (let f = 0; f < faces.length; f += 3) {
      const a = 3 * faces[f], b = 3 * faces[f + 1], c = 3 * faces[f + 2];
      for (const i of AXES) {
        const j = (i + 1) % 3, k = (i + 2) % 3;
        const value = (p[b + j] - p[a + j]) * (p[c + k] - p[a + k]) - (p[b + k] - p[a + k]) * (p[c + j] - p[a + j]);
        normals[a + i] += value, normals[b + i] += value, normals[c + i] += value;
      }
    }
    return result.map((_, v) => {
      const normal = normals.subarray(3 * v, 3 * v + 3);
      return 0.25 + 0.75 * Math.max(dot(normal, [-0.22, 0.4, -0.89]) / (Math.hypot(...normal) || 1), 0);
    });
  }

  function plot(x, y, depth, red, green, blue) {
    const at = y * side + x;
    if (x < 0 || x >= side || !(depth > depths[at])) return;
    depths[at] = depth;
    const pixels = image.data;
    pixels[4 * at] = red, pixels[4 * at + 1] = green, pixels[4 * at + 2] = blue, pixels[4 * at + 3] = 255;
  }

  function drawSurface(p) {
    const { faces, colours } = state, light = brightness(p), CLAY = [228, 208, 188];
    for (let f = 0; f < faces.length; f += 3) {
      const a = faces[f], b = faces[f + 1], c = faces[f + 2], ax = p[3 * a], ay = p[3 * a + 1];
      const bx = p[3 * b] - ax, by = p[3 * b + 1] - ay, cx = p[3 * c] - ax, cy = p[3 * c + 1] - ay;
      const area = bx * cy - cx * by;
      const right = Math.min(ax + Math.max(0, bx, cx), side - 1), bottom = Math.min(ay + Math.max(0, by, cy), side - 1);
      for (let y = Math.max(Math.ceil(ay + Math.min(0, by, cy)), 0); y <= bottom; y++) {
        for (let x = Math.max(Math.ceil(ax + Math.min(0, bx, cx)), 0); x <= right; x++) {
          const v = ((x - ax) * cy - (y - ay) * cx) / area, w = ((y - ay) * bx - (x - ax) * by) / area, u = 1 - v - w;
          if (!(u >= 0 && v >= 0 && w >= 0)) continue;
          const shade = u * light[a] + v * light[b] + w * light[c];
          const mixed = (values, i) => u * values[3 * a + i] + v * values[3 * b + i] + w * values[3 * c + i];
          const tint = (i) => (colours ? mixed(colours, i) * (0.6 + 0.4 * shade) : CLAY[i] * shade);
          plot(x, y, mixed(p, 2), tint(0), tint(1), tint(2));
        }
      }
    }
  }

  function draw() {
    image.data.fill(0);
    depths.fill(-Infinity);
    if (!state.points.length || byId("surface").checked) drawSurface(projected(state.vertices));
    const points = byId("points").checked ? projected(state.points) : [];
    const lift = 0.002 * camera.zoom * side; // so that points just under the surface show
    for (let i = 0; i < points.length; i += 3) {
      for (let corner = 0; corner < 4; corner++) {
        const x = Math.floor(points[i]) + (corner & 1), y = Math.floor(points[i + 1]) + (corner >> 1);
        plot(x, y, points[i + 2] + lift, 20, 90, 200);
      }
    }
    context.putImageData(image, 0, 0);
  }

  // Controls

  function heat(levels) {
    return Uint8Array.from({ length: 3 * levels.length }, (_, i) => {
      const at = (levels[Math.floor(i / 3)] / 256) * (data.heat.length - 1), low = Math.floor(at);
      return data.heat[low][i % 3] + (at - low) * (data.heat[low + 1][i % 3] - data.heat[low][i % 3]);
    });
  }

  // Each scan's data is parsed only when it is shown, so that thousands open quickly.
  const stored = [...document.querySelectorAll("script[data-name]")];
  function update() {
    const text = stored[byId("shown").selectedIndex - 1]?.textContent, scan = text && JSON.parse(text);
    byId("of-model").hidden = Boolean(scan);
    byId("of-scan").hidden = !scan;
    byId("coarse").hidden = !scan || scan.whole;
    state.faces = !scan || scan.whole ? allFaces : coarseFaces;
    state.vertices = scan ? unpack(scan.vertices) : posed();
    state.points = scan ? unpack(scan.points) : [];
    const paint = scan && byId("paint").value;
    state.colours = paint === "errors" ? heat(bytes(scan.errors)) : paint === "own" && scan.colours ? bytes(scan.colours) : null;
    draw();
  }
  state.show = (name) => {
    byId("shown").selectedIndex = 1 + stored.findIndex((each) => each.dataset.name === name);
    update();
  };

  function slider(id, title, values, index, [min, max], step) {
    const make = (tag, fields) => Object.assign(document.createElement(tag), fields);
    const input = make("input", { id, type: "range", min, max, step, value: values[index] });
    const label = make("label"), output = make("output", { textContent: values[index] });
    input.addEventListener("input", () => (output.textContent = values[index] = Number(input.value)));
    label.append(make("span", { textContent: title }), input, output);
    return label;
  }

  function showSliders() {
    const joint = byId("joint").selectedIndex, titles = ["Bend °", "Sideways °", "Twist °"];
    byId("shapes").replaceChildren(...shapes.map((_, n) => slider(`shape-${n}`, `Shape ${n + 1}`, state.betas, n, [-3, 3], 0.1)));
    byId("angles").replaceChildren(...AXES.map((a) => slider(`angle-${a}`, titles[a], state.angles[joint], a, data.ranges[joint][a], 1)));
  }

  stored.forEach(({ dataset }) => byId("shown").add(new Option(dataset.name)));
  data.names.forEach((name) => byId("joint").add(new Option(name)));
  byId("joint").addEventListener("input", showSliders);
  byId("controls").addEventListener("input", update);
  byId("rest").addEventListener("click", () => {
    [state.betas, ...state.angles].forEach((values) => values.fill(0));
    showSliders();
    update();
  });

  let last = null;
  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    last = event;
  });
  canvas.addEventListener("lostpointercapture", () => (last = null));
  canvas.addEventListener("pointermove", (event) => {
    if (!last) return;
    const x = event.clientX - last.clientX, y = event.clientY - last.clientY;
    if (event.shiftKey) camera.x += x / camera.zoom, camera.y += y / camera.zoom;
    else camera.yaw += x / 120, camera.pitch = Math.max(-1.57, Math.min(1.57, camera.pitch + y / 120));
    last = event;
    draw();
  });
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    camera.zoom = Math.max(0.2, Math.min(20, camera.zoom * Math.exp(-event.deltaY / 600)));
    draw();
  }, { passive: false });

  showSliders();
  update();
})();
