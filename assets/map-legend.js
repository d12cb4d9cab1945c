/* The legend: a strip under the map, drawn on a canvas so that the saved picture has the same one. */
(() => {
  const font = (size) => `${size} ${getComputedStyle(document.body).fontFamily}`;
  const [ROW, GAP, RAMP, MOST_CATEGORIES] = [22, 16, 132, 8];

  /** Entries of {text, width, draw(pen)}, where `draw` paints the key around y = 0. */
  function entries(layer, markers, symbols) {
    const swatch = (colour, thickness) => (pen) => {
      pen.fillStyle = colour;
      pen.beginPath();
      pen.roundRect(0, -thickness / 2, 18, thickness, thickness / 2);
      pen.fill();
    };
    const list = [];
    if (layer.categories) {
      layer.categories.slice(0, MOST_CATEGORIES).forEach((text, at) => {
        list.push({ text, width: 18, draw: swatch(layer.palette[at], 4) });
      });
      const more = layer.categories.length - MOST_CATEGORIES;
      if (more > 0) list.push({ text: `and ${more} more`, width: 0 });
    } else if (layer.palette) {
      list.push({ text: layer.title, width: 0, bold: true, gap: 8 });
      list.push({ text: "", width: RAMP + 4, draw: (pen) => ramp(pen, layer) });
    }
    if (layer.dots.length) list.push({ text: "Candidate node", width: 13, draw: (pen) => disc(pen, layer.palette) });
    if (layer.area.length) list.push({ text: layer.areaLabel, width: 18, draw: swatch(seepline.HALO, 12) });
    if (layer.cleared.length) list.push({ text: "Nothing found", width: 18, draw: ticks });
    for (const [name, symbol] of Object.entries(symbols).reverse()) {
      if (!markers.some((marker) => marker.symbol === name)) continue;
      list.push({ text: symbol.label, width: 13, draw: (pen) => outline(pen, symbol, false) });
    }
    const hollow = markers.find((marker) => marker.hollow);
    if (hollow) list.push({ text: "Not used", width: 13, draw: (pen) => outline(pen, symbols[hollow.symbol], true) });
    return list;
  }

  function ramp(pen, { palette, ticks }) {
    palette.forEach((colour, at) => {
      pen.fillStyle = colour;
      pen.fillRect((at * RAMP) / palette.length, -10, RAMP / palette.length + 0.5, 7);
    });
    pen.fillStyle = "#4b5a67";
    pen.font = font("11px");
    ticks.forEach((text, at) => {
      pen.textAlign = ["left", "center", "right"][at];
      pen.fillText(text, (at * RAMP) / 2, 6);
    });
  }

  function ticks(pen) {
    pen.fillStyle = seepline.CLEARED;
    for (const x of [0, 5, 10, 15]) pen.fillRect(x, -5, 2, 10);
  }

  function disc(pen, palette) {
    pen.beginPath();
    pen.arc(6.5, 0, 5, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: palette[Math.round(0.75 * palette.length)], strokeStyle: seepline.RIM });
    pen.fill();
    pen.stroke();
  }

  function outline(pen, symbol, hollow) {
    const radius = Math.min(symbol.size, 13) / 2;
    pen.beginPath();
    for (let at = 0; at < symbol.outline.length; at += 2) {
      pen.lineTo(6.5 + radius * symbol.outline[at], radius * symbol.outline[at + 1]);
    }
    pen.closePath();
    pen.fillStyle = pen.strokeStyle = symbol.colour;
    hollow ? pen.stroke() : pen.fill();
  }

  function drawLegend(canvas, width, ratio, layer, markers, symbols) {
    const pen = canvas.getContext("2d");
    const list = entries(layer, markers, symbols);
    let [x, y] = [12, 6 + ROW / 2];
    for (const entry of list) {
      pen.font = entry.font = font(entry.bold ? "600 12px" : "12px");
      entry.indent = entry.width && entry.text ? entry.width + 5 : entry.width;
      const length = entry.indent + pen.measureText(entry.text).width;
      if (x > 12 && x + length > width - 8) [x, y] = [12, y + ROW];
      Object.assign(entry, { x, y });
      x += length + (entry.gap ?? GAP);
    }
    const height = y + ROW / 2 + 5;
    Object.assign(canvas, { width: width * ratio, height: height * ratio });
    canvas.style.height = `${height}px`;
    canvas.setAttribute("aria-label", `Legend: ${list.map((entry) => entry.text).filter(Boolean).join(", ")}`);
    for (const entry of list) {
      pen.setTransform(ratio, 0, 0, ratio, entry.x * ratio, entry.y * ratio);
      Object.assign(pen, { font: entry.font, fillStyle: "#33424f", textAlign: "left", textBaseline: "middle" });
      pen.fillText(entry.text, entry.indent, 0);
      entry.draw?.(pen);
    }
  }

  window.seepline = { ...window.seepline, drawLegend, font };
})();
