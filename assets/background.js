/* What lies under the pipes: pictures, outlines, streets and their names. app/streets/outline.py makes the data.

All of it comes from Seepline's own server, in the model's coordinates, and text is only ever painted. */
(() => {
  const [STREET, OUTLINE, LETTERS] = ["#e6e1d6", "#dedad1", "#5c5443"];
  const STREET_M = 13;
  const REST_MS = 150; // before a picture is asked for
  const MOST_NAMES = 120;
  const CELL = 7; // pixels, of the grid that keeps names apart
  const HIDDEN = "seepline-background-hidden";
  const states = new WeakMap(); // by map
  let latest = {}; // the last investigation's data, which a new map shows while it asks again

  const address = () => location.pathname.replace(/^\/i\//, "/investigations/").match(/^\/\w+\/\w+/)?.[0];
  const hidden = () => sessionStorage.getItem(HIDDEN) === "yes";

  /** The answer, or undefined if there is none: the page itself says when the server has gone. */
  const ask = (url) => fetch(url).then((response) => (response.ok ? response.json() : undefined)).catch(() => {});

  function open(map) {
    const url = `/api${address()}/background`;
    if (latest.url !== url) latest = { url };
    const [shared, state] = [latest, { url }];
    const take = (data) => {
      Object.assign(state, { data, streets: data?.streets.map(measured), areas: data?.areas.map(measured) });
      state.named = state.streets?.map((line, at) => ({ ...line, name: data.names[at] })).filter((line) => line.name);
      state.named?.sort((a, b) => b.size - a.size);
    };
    take(shared.data);
    shared.asking ??= ask(url).finally(() => delete shared.asking);
    shared.asking.then((data) => {
      if (data !== undefined) take((shared.data = data));
      state.fresh = true;
      offerSwitch(map, Boolean(state.data));
      if (map.root.isConnected) map.redraw();
    });
    states.set(map, state);
    return state;
  }

  function measured(points) {
    let [west, south, east, north] = [Infinity, Infinity, -Infinity, -Infinity];
    for (let at = 0; at < points.length; at += 2) {
      [west, east] = [Math.min(west, points[at]), Math.max(east, points[at])];
      [south, north] = [Math.min(south, points[at + 1]), Math.max(north, points[at + 1])];
    }
    return { points, west, south, east, north, size: Math.hypot(east - west, north - south) };
  }

  function offerSwitch(map, wanted) {
    map.root.querySelector(".map-background")?.remove();
    if (!wanted) return;
    const button = Object.assign(document.createElement("button"), {
      className: "map-background", textContent: "Streets", title: "Show or hide the background",
    });
    button.setAttribute("aria-pressed", !hidden());
    button.onclick = () => {
      sessionStorage.setItem(HIDDEN, hidden() ? "no" : "yes");
      for (const root of document.querySelectorAll(".map")) {
        root.querySelector(".map-background")?.setAttribute("aria-pressed", !hidden());
        root.networkMap?.redraw();
      }
    };
    map.root.querySelector(".map-tools").append(button);
  }

  /** From the model's coordinates to the map's pixels, and the box that is in view. */
  function lens({ geometry, view, width, height }) {
    const [kx, ky] = [geometry.frame[0] * view.zoom, geometry.frame[1] * view.zoom];
    const [dx, dy] = [geometry.frame[2] * view.zoom + view.x, geometry.frame[3] * view.zoom + view.y];
    const box = { west: -dx / kx, south: (height - dy) / ky, east: (width - dx) / kx, north: -dy / ky };
    const sees = (line) => line.east > box.west && line.west < box.east && line.north > box.south && line.south < box.north;
    return { x: (x) => x * kx + dx, y: (y) => y * ky + dy, scale: kx, box, sees, width, height };
  }

  function drawPicture(map, state, pen, eye) {
    if (state.picture) {
      const { image, west, south, east, north } = state.picture;
      pen.drawImage(image, eye.x(west), eye.y(north), eye.x(east) - eye.x(west), eye.y(south) - eye.y(north));
    }
    const side = (pixels) => Math.max(16, Math.min(4096, Math.round(pixels * Math.min(devicePixelRatio, 1.5))));
    const query = String(new URLSearchParams({ ...eye.box, width: side(eye.width), height: side(eye.height) }));
    clearTimeout(state.resting);
    state.waiting = query !== state.shown;
    if (!state.waiting || state.asking) return; // one at a time: the next redraw asks for the latest view
    state.resting = setTimeout(async () => {
      if (!map.root.isConnected) return;
      state.asking = true;
      const answer = await ask(`${state.url}/picture?${query}`);
      const image = answer?.jpeg && Object.assign(new Image(), { src: `data:image/jpeg;base64,${answer.jpeg}` });
      await image?.decode();
      Object.assign(state, { asking: false, shown: query, picture: image && { image, ...eye.box }, problems: answer?.problems });
      if (map.root.isConnected) map.redraw();
    }, REST_MS);
  }

  function stroke(pen, eye, lines, colour, width, least) {
    Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round", lineCap: width > 2 ? "round" : "butt" });
    pen.beginPath();
    let held = 0;
    for (const line of lines) {
      if (line.size * eye.scale < least || !eye.sees(line)) continue;
      const { points } = line;
      pen.moveTo(eye.x(points[0]), eye.y(points[1]));
      for (let at = 2; at < points.length; at += 2) pen.lineTo(eye.x(points[at]), eye.y(points[at + 1]));
      if (++held % 40 === 0) {
        pen.stroke();
        pen.beginPath();
      }
    }
    pen.stroke();
  }

  /** The points of a line that are in view, every few pixels, each with how far along it is. */
  function paced(eye, points, pace) {
    const steps = [];
    let reached = 0;
    for (let at = 0; at < points.length - 2; at += 2) {
      const [x, y] = [eye.x(points[at]), eye.y(points[at + 1])];
      const [dx, dy] = [eye.x(points[at + 2]) - x, eye.y(points[at + 3]) - y];
      const length = Math.hypot(dx, dy);
      const nearest = ((eye.width / 2 - x) * dx + (eye.height / 2 - y) * dy) / length; // to the view's middle
      const [from, to] = [Math.max(0, nearest - eye.width - eye.height), Math.min(length, nearest + eye.width + eye.height)];
      for (let step = Math.ceil((reached + from) / pace); step * pace < reached + to; step++) {
        const share = (step * pace - reached) / length;
        const spot = { x: x + dx * share, y: y + dy * share, step };
        if (spot.x > 0 && spot.x < eye.width && spot.y > 0 && spot.y < eye.height) steps.push(spot);
      }
      reached += length;
    }
    return steps;
  }

  /** Where a symbol or the search area would cover a name. */
  function busySpots({ drawing, markers, view }) {
    const area = drawing.layer.area.flatMap((index) => [
      { kind: "link", index }, { kind: "node", index: drawing.start[index] }, { kind: "node", index: drawing.end[index] },
    ]);
    return [...markers, ...area].map((one) => drawing.position(one)).map(({ x, y }) => ({
      x: x * view.zoom + view.x, y: y * view.zoom + view.y,
    }));
  }

  /** Each name lies beside a straight part of its street, since a pipe usually covers the street itself. */
  function drawNames(pen, eye, named, aside, busy) {
    const PACE = 6;
    const [taken, written] = [new Set(), new Set()];
    const cellOf = (x, y) => [Math.round(x / CELL), Math.round(y / CELL)];
    const take = ([x, y]) => [-1, 0, 1].forEach((i) => [-1, 0, 1].forEach((j) => taken.add(`${x + i},${y + j}`)));
    for (const { x, y } of busy) take(cellOf(x, y));
    Object.assign(pen, {
      font: seepline.font("italic 11px"), textAlign: "center", textBaseline: "middle",
      fillStyle: LETTERS, strokeStyle: "#fff", lineWidth: 3,
    });
    for (const street of named) {
      if (street.size * eye.scale < 45 || written.size >= MOST_NAMES) break;
      if (written.has(street.name) || !eye.sees(street)) continue;
      const [steps, span] = [paced(eye, street.points, PACE), Math.ceil(pen.measureText(street.name).width / PACE)];
      for (const share of steps.length > span ? [0.5, 0.3, 0.7, 0.15, 0.85, 0.4, 0.6, 0, 0.99] : []) {
        const first = Math.floor(share * (steps.length - span));
        const [a, b] = [steps[first], steps[first + span]].sort((one, other) => one.x - other.x);
        if (Math.abs(a.step - b.step) !== span || Math.hypot(b.x - a.x, b.y - a.y) < 0.96 * span * PACE) continue;
        const angle = Math.atan2(b.y - a.y, b.x - a.x);
        const [dx, dy] = [aside * Math.sin(angle), -aside * Math.cos(angle)];
        const cells = steps.slice(first, first + span + 1).map(({ x, y }) => cellOf(x + dx, y + dy));
        if (cells.some((cell) => taken.has(String(cell)))) continue;
        cells.forEach(take);
        pen.save();
        pen.translate((a.x + b.x) / 2 + dx, (a.y + b.y) / 2 + dy);
        pen.rotate(angle);
        pen.strokeText(street.name, 0, 0);
        pen.fillText(street.name, 0, 0);
        pen.restore();
        written.add(street.name);
        break;
      }
    }
  }

  /** The credit, and why a picture is missing. It is painted, so that a saved picture has it too. */
  function drawCredit(pen, eye, text) {
    Object.assign(pen, { font: seepline.font("11px"), textAlign: "right", textBaseline: "middle", fillStyle: "#ffffffd9" });
    const width = Math.min(pen.measureText(text).width, eye.width - 10);
    pen.fillRect(eye.width - width - 10, eye.height - 18, width + 10, 18);
    pen.fillStyle = "#33424f";
    pen.fillText(text, eye.width - 5, eye.height - 9, width);
  }

  function drawBackground(map, pen) {
    if (!address()) return;
    const state = states.get(map) ?? open(map);
    const shown = state.data && !hidden();
    if (shown) {
      const eye = lens(map);
      const width = Math.min(Math.max((STREET_M * eye.scale) / state.data.metres, 1), 22);
      pen.save();
      if (state.data.pictures) drawPicture(map, state, pen, eye);
      stroke(pen, eye, state.areas, OUTLINE, 1, 5);
      stroke(pen, eye, state.streets, state.picture ? `${STREET}80` : STREET, width, 1.5);
      drawNames(pen, eye, state.named, Math.max(width / 2 + 5, 12), busySpots(map));
      const credit = [...(state.problems ?? []), state.data.attribution].filter(Boolean).join(" ");
      if (credit) drawCredit(pen, eye, credit);
      map.stage.setAttribute("aria-description", credit);
      pen.restore();
    }
    map.root.dataset.background = !state.fresh || (shown && state.waiting) ? "loading" : shown ? "shown" : "none";
  }

  window.seepline = { ...window.seepline, drawBackground };
})();
