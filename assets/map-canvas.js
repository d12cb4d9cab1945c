/* Drawing and hit-testing the pipes and junctions. A view is {zoom, x, y}: pixel = point · zoom + (x, y). */
(() => {
  const PLAIN = "#9aa7b2";
  const JUNCTION = "#aab5bf";
  const UNKNOWN = "#d5dbe0";
  const HALO = "#fbe3a1";
  const RIM = "#1c2b36"; // of a candidate node
  const CLEARED = "#3f9e83";
  const SELECTED = "#12b5cb";
  const BATCH = 40; // long paths rasterise far more slowly than the same lines in short ones

  class Drawing {
    constructor(geometry) {
      Object.assign(this, geometry);
      const { xy, start, end, vertices } = geometry;
      this.lines = start.map((from, link) => [
        xy[2 * from], xy[2 * from + 1], ...(vertices[link] ?? []), xy[2 * end[link]], xy[2 * end[link] + 1],
      ]);
      this.boxes = this.lines.map((line) => boxOf([line]));
      this.box = boxOf([xy, ...this.lines]);
      const sizes = this.boxes.map((box) => Math.hypot(box[2] - box[0], box[3] - box[1])).sort((a, b) => a - b);
      this.typical = sizes[sizes.length >> 1] || 100;
      this.setLayer({ area: [], cleared: [], dots: [] });
    }

    setLayer(layer) {
      this.layer = layer;
      this.linksByStep = groupBy(this.lines.length, layer.linkSteps);
      this.nodesByStep = groupBy(this.nodeIds.length, layer.nodeSteps);
    }

    /** A node's place, or the point halfway along a link with the direction there. */
    position({ kind, index }) {
      if (kind === "node") return { x: this.xy[2 * index], y: this.xy[2 * index + 1] };
      const line = this.lines[index];
      const piece = (at) => Math.hypot(line[at + 2] - line[at], line[at + 3] - line[at + 1]);
      let left = 0;
      for (let at = 0; at < line.length - 2; at += 2) left += piece(at) / 2;
      let at = 0;
      for (; at < line.length - 4 && left > piece(at); at += 2) left -= piece(at);
      const [dx, dy, share] = [line[at + 2] - line[at], line[at + 3] - line[at + 1], left / (piece(at) || 1)];
      return { x: line[at] + dx * share, y: line[at + 1] + dy * share, angle: Math.atan2(dy, dx) };
    }

    boxAround(links) {
      return boxOf(links.map((link) => this.lines[link]));
    }

    /** The element within `reach` of a point; a node wins when the point is well inside its reach. */
    nearest({ x, y }, reach, pick) {
      let node = null;
      let link = null;
      if (pick !== "link") {
        let best = pick === "node" ? 2 * reach : reach * 0.6;
        for (let index = 0; index < this.nodeIds.length; index++) {
          const apart = Math.hypot(this.xy[2 * index] - x, this.xy[2 * index + 1] - y);
          if (apart < best) [best, node] = [apart, { kind: "node", index }];
        }
      }
      if (node || pick === "node") return node;
      let best = reach;
      this.lines.forEach((line, index) => {
        const box = this.boxes[index];
        if (x < box[0] - reach || x > box[2] + reach || y < box[1] - reach || y > box[3] + reach) return;
        for (let at = 0; at < line.length - 2; at += 2) {
          const apart = distanceToSegment(x, y, line[at], line[at + 1], line[at + 2], line[at + 3]);
          if (apart < best) [best, link] = [apart, { kind: "link", index }];
        }
      });
      return link;
    }

    draw(pen, view, width, height, selected) {
      const { layer } = this;
      const seen = [-view.x - 20, -view.y - 20, width - view.x + 20, height - view.y + 20].map((v) => v / view.zoom);
      const frame = { pen, view, seen };
      const spacing = this.typical * view.zoom; // of a typical link, in pixels
      const thin = spacing < 6 ? 1 : Math.min(3.5, 1.2 + spacing / 30);
      const colourOf = (step) => (step >= 0 ? layer.palette[step] : layer.palette ? UNKNOWN : PLAIN);
      const swell = (step) => (layer.swell && step > 0 ? 0.6 + (3 * step) / layer.palette.length : 0);
      const junctions = (colour) => {
        for (const [step, nodes] of this.nodesByStep) this.dots(frame, nodes, colour(step), thin + 0.3);
      };

      pen.lineJoin = pen.lineCap = "round";
      this.stroke(frame, layer.area, HALO, thin + (spacing < 6 ? 8 : 13));
      pen.lineCap = "butt";
      pen.setLineDash([2, 3]); // ticks across the pipe, which read without colour
      this.stroke(frame, layer.cleared, CLEARED, thin + 9);
      pen.setLineDash([]);
      pen.lineCap = "round";
      if (selected?.kind === "link") this.stroke(frame, [selected.index], SELECTED, thin + 10);
      if (selected?.kind === "node") this.dots(frame, [selected.index], SELECTED, thin + 9);
      if (spacing > 16 && !layer.nodeSteps) junctions(() => JUNCTION); // under the pipes, whose colour counts
      for (const [step, links] of this.linksByStep) {
        const wide = thin + swell(step) + (layer.palette && !layer.swell && !layer.dots.length && spacing >= 6 ? 0.7 : 0);
        pen.lineCap = wide > 2 ? "round" : "butt";
        this.stroke(frame, links, colourOf(step), wide);
        if (layer.arrows && step >= 0) this.arrows(frame, links, colourOf(step), wide);
      }
      if (spacing > 16 && layer.nodeSteps) junctions(colourOf);
      const radius = Math.min(Math.max(spacing / 4.5, Math.min(width / 130, 3)), 7);
      for (const node of [...layer.dots].reverse()) { // the best last, and so on top
        this.dots(frame, [node], RIM, radius + 1);
        this.dots(frame, [node], colourOf(layer.nodeSteps?.[node] ?? -1), radius);
      }
    }

    stroke({ pen, view, seen }, links, colour, width) {
      pen.strokeStyle = colour;
      pen.lineWidth = width;
      pen.beginPath();
      let held = 0;
      for (const link of links) {
        const box = this.boxes[link];
        if (box[2] < seen[0] || box[0] > seen[2] || box[3] < seen[1] || box[1] > seen[3]) continue;
        const line = this.lines[link];
        pen.moveTo(line[0] * view.zoom + view.x, line[1] * view.zoom + view.y);
        for (let at = 2; at < line.length; at += 2) {
          pen.lineTo(line[at] * view.zoom + view.x, line[at + 1] * view.zoom + view.y);
        }
        if (++held % BATCH === 0) {
          pen.stroke();
          pen.beginPath();
        }
      }
      pen.stroke();
    }

    dots({ pen, view, seen }, nodes, colour, radius) {
      pen.fillStyle = colour;
      for (const node of nodes) {
        const [x, y] = [this.xy[2 * node], this.xy[2 * node + 1]];
        if (x < seen[0] || x > seen[2] || y < seen[1] || y > seen[3]) continue;
        pen.beginPath();
        pen.arc(x * view.zoom + view.x, y * view.zoom + view.y, radius, 0, 2 * Math.PI);
        pen.fill();
      }
    }

    arrows({ pen, view, seen }, links, colour, width) {
      pen.fillStyle = colour;
      for (const index of links) {
        const box = this.boxes[index];
        if (Math.hypot(box[2] - box[0], box[3] - box[1]) * view.zoom < 24) continue;
        const { x, y, angle } = this.position({ kind: "link", index });
        if (x < seen[0] || x > seen[2] || y < seen[1] || y > seen[3] || !this.layer.linkValues[index]) continue;
        const heading = angle + (this.layer.linkValues[index] < 0 ? Math.PI : 0);
        pen.beginPath();
        for (const turn of [0, 2.3, -2.3]) {
          const [dx, dy] = [Math.cos(heading + turn), Math.sin(heading + turn)];
          pen.lineTo(x * view.zoom + view.x + dx * (width + 3), y * view.zoom + view.y + dy * (width + 3));
        }
        pen.fill();
      }
    }
  }

  function groupBy(count, steps) {
    const groups = new Map();
    for (let index = 0; index < count; index++) {
      const step = steps ? steps[index] : -1;
      if (!groups.has(step)) groups.set(step, []);
      groups.get(step).push(index);
    }
    return [...groups].sort((a, b) => a[0] - b[0]);
  }

  function boxOf(lines) {
    let [left, top, right, bottom] = [Infinity, Infinity, -Infinity, -Infinity];
    for (const line of lines) {
      for (let at = 0; at < line.length; at += 2) {
        [left, right] = [Math.min(left, line[at]), Math.max(right, line[at])];
        [top, bottom] = [Math.min(top, line[at + 1]), Math.max(bottom, line[at + 1])];
      }
    }
    return [left, top, right, bottom];
  }

  function distanceToSegment(x, y, x1, y1, x2, y2) {
    const [dx, dy] = [x2 - x1, y2 - y1];
    const along = Math.max(0, Math.min(1, ((x - x1) * dx + (y - y1) * dy) / (dx * dx + dy * dy || 1)));
    return Math.hypot(x1 + along * dx - x, y1 + along * dy - y);
  }

  window.seepline = { ...window.seepline, Drawing, CLEARED, HALO, RIM };
})();
