/* The network map's behaviour. app/components/network_map.py describes its parts. */
(() => {
  const REACH = 9; // pixels within which a click finds an element
  const LIVE_LINKS = 2500; // larger networks slide as a picture, and are redrawn when the view rests
  const [MARGIN, HEADROOM] = [22, 56]; // pixels around the network, and more above it for the tools and a pin
  const REST_MS = 120;
  const KEYS = { ArrowLeft: [80, 0], ArrowRight: [-80, 0], ArrowUp: [0, 80], ArrowDown: [0, -80] };
  const places = new Map(); // where each map was left, until the user leaves the page

  function element(tag, className, attributes = {}) {
    const made = Object.assign(document.createElement(tag), { className });
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    return made;
  }

  class NetworkMap {
    constructor(root, cy, geometry) {
      Object.assign(this, { root, cy, geometry, markers: [], selected: null, moved: false });
      this.identity = [geometry.name, geometry.xy.length, ...geometry.xy.slice(0, 8)].join(); // with its model
      this.screen = root.closest(".screen");
      this.drawing = new seepline.Drawing(geometry);
      this.stage = root.querySelector(".map-stage");
      this.canvas = element("canvas", "map-pipes");
      this.legend = element("canvas", "map-legend", { role: "img" });
      this.tip = element("div", "map-tip");
      this.search = seepline.searchBox(geometry, (found) => this.choose(found, 0));
      this.stage.prepend(this.canvas);
      this.stage.append(this.tip);
      root.append(this.legend);
      root.querySelector(".map-tools").prepend(...this.search);
      this.listen();
    }

    listen() {
      const { cy, root } = this;
      const stop = new AbortController();
      const on = (target, type, handle) => target.addEventListener(type, handle, { signal: stop.signal });
      // dash-cytoscape would report every pan step and every symbol to Dash, which nothing here reads.
      cy.off("viewport").off("add remove");
      cy.renderer().wheelSensitivity = 0.35;
      on(this.stage, "mouseenter", () => cy.resize()); // it remembers where it is, and the page may have moved
      cy.on("viewport", () => this.viewChanged());
      cy.on("dragpan scrollzoom pinchzoom", () => (this.moved = true));
      cy.on("tap", (event) => this.choose(this.under(event.position)));
      cy.on("mousemove", (event) => this.hover(event));
      on(this.stage, "mouseleave", () => (this.tip.style.display = "none"));
      on(root, "click", (event) => this.useTool(event.target.dataset.tool));
      on(this.stage, "keydown", (event) => this.press(event));
      const observer = new ResizeObserver(() => requestAnimationFrame(() => this.resize()));
      observer.observe(this.stage);
      this.dispose = () => {
        stop.abort();
        observer.disconnect();
        cy.off("viewport tap mousemove");
        [this.canvas, this.legend, this.tip, ...this.search].forEach((part) => part.remove());
      };
    }

    get view() {
      return { zoom: this.cy.zoom(), ...this.cy.pan() };
    }

    get partners() {
      const maps = [...document.querySelectorAll(".map")].map((root) => root.networkMap);
      const { group } = this.geometry;
      return maps.filter((map) => group && map && map !== this && map.geometry.group === group);
    }

    update(parts) {
      const { layer, markers, selected } = (this.parts = parts);
      if (layer !== this.drawing.layer) this.drawing.setLayer(layer);
      if (markers !== this.markers) this.setMarkers(markers);
      if (selected !== this.asked) {
        this.asked = selected;
        const index = selected ? this.ids(selected.kind).indexOf(selected.id) : -1;
        this.selected = index < 0 ? null : { kind: selected.kind, index };
        if (this.selected && !selected.clicked) this.goTo(this.selected);
      }
      this.root.classList.toggle("has-area", layer.area.length > 0);
      this.root.classList.toggle("has-selection", Boolean(this.selected));
      this.root.querySelector(".map-value").textContent = this.selected ? this.valueText(this.selected) : "";
      this.resize();
    }

    setMarkers(markers) {
      this.markers = markers;
      const names = Object.keys(this.geometry.symbols);
      const taken = new Map();
      const nodes = markers.map((marker, at) => {
        const { x, y } = this.drawing.position(marker);
        const { outline, colour, size, pin } = this.geometry.symbols[marker.symbol];
        // A pin stands on its place. Other symbols that share a place line up beside each other.
        const place = `${marker.kind}${marker.index}`;
        const earlier = taken.get(place) ?? 0;
        if (!pin) taken.set(place, earlier + 1);
        const [dx, dy] = pin ? [0, -size / 2 - 2] : [13 * earlier, -5 * earlier];
        const data = {
          id: `m${at}`, outline: outline.join(" "), size, order: names.indexOf(marker.symbol), at, x, y, dx, dy, pin,
          fill: marker.hollow ? "#fff" : colour, edge: marker.hollow ? colour : "#fff", label: marker.label ?? "",
        };
        return { data, position: { x, y } };
      });
      this.cy.batch(() => {
        this.cy.elements().remove();
        this.cy.add(nodes);
      });
      this.styledZoom = null;
    }

    /** Symbols keep their size on the screen, so their size in the drawing follows the zoom. */
    styleSymbols() {
      const zoom = this.cy.zoom();
      if (zoom === this.styledZoom) return;
      this.styledZoom = zoom;
      this.cy.nodes().positions((node) => {
        const { x, y, dx, dy } = node.data();
        return { x: x + dx / zoom, y: y + dy / zoom };
      });
      const shrink = Math.min(Math.max(this.width / 520, 0.6), 1); // they would bury a small map
      const size = (node) => (node.data("size") * (node.data("pin") ? Math.max(shrink, 0.75) : shrink)) / zoom;
      const legible = this.legibleLabels(size, zoom);
      const label = (node) => (legible.has(node.id()) ? node.data("label") : "");
      const style = {
        shape: "polygon", "shape-polygon-points": "data(outline)", width: size, height: size,
        "background-color": "data(fill)", "border-color": "data(edge)", "border-width": 1.2 / zoom,
        "z-index": "data(order)", events: "no", label, color: "#1c2b36",
        "font-size": 12 / zoom, "font-weight": "bold", "text-margin-y": -3 / zoom,
        "text-outline-color": "#fff", "text-outline-width": 2 / zoom,
      };
      this.cy.style([{ selector: "node", style }, { selector: "core", style: { "active-bg-opacity": 0 } }]);
    }

    /** The symbols whose labels have room at this zoom. The topmost symbol has the first claim. */
    legibleLabels(size, zoom) {
      const [legible, taken] = [new Set(), []];
      const labelled = this.cy.nodes().filter((node) => node.data("label"));
      for (const node of labelled.sort((a, b) => b.data("order") - a.data("order")).toArray()) {
        const [x, y, side] = [node.position("x") * zoom, node.position("y") * zoom, size(node) * zoom];
        const box = { x, y: y - side / 2 - 9, wide: 7.5 * node.data("label").length, tall: 12 }; // px, at 12 px bold
        const meets = (other) =>
          2 * Math.abs(other.x - box.x) < other.wide + box.wide && 2 * Math.abs(other.y - box.y) < other.tall + box.tall;
        if (!taken.some(meets)) {
          legible.add(node.id());
          taken.push(box);
        }
        taken.push({ x, y, wide: 0.6 * side, tall: side });
      }
      return legible;
    }

    resize() {
      if (!this.root.isConnected || !this.stage.clientWidth || !this.drawing.layer.areaLabel) return;
      const { layer, symbols } = this.drawing;
      const explained = this.markers.filter((marker) => !this.geometry.small || "label" in marker);
      seepline.drawLegend(this.legend, this.stage.clientWidth, devicePixelRatio, layer, explained, symbols);
      const [width, height] = [this.stage.clientWidth, this.stage.clientHeight];
      if (width !== this.width || height !== this.height) {
        const shift = { x: (width - (this.width ?? width)) / 2, y: (height - (this.height ?? height)) / 2 };
        Object.assign(this, { width, height, styledZoom: null });
        this.cy.resize();
        const leader = this.partners.find((map) => map.moved);
        if (leader && !this.moved) this.follow(leader);
        else if (this.moved) this.cy.panBy(shift);
        else if (!this.goBack()) this.frame(this.drawing.box);
      }
      this.redraw();
    }

    /** Take up the view that the user had made before the page was drawn again, as by the unit switch. */
    goBack() {
      const place = places.get(this.identity);
      if (!place || place.screen === this.screen) return false; // a new result starts from the whole network
      this.moved = true;
      this.centre(place.x, place.y, place.zoom);
      return true;
    }

    viewChanged() {
      if (!this.following) this.partners.forEach((map) => map.follow(this));
      cancelAnimationFrame(this.nextFrame);
      clearTimeout(this.resting);
      if (this.geometry.start.length <= LIVE_LINKS || !this.drawn) {
        this.nextFrame = requestAnimationFrame(() => this.redraw());
        return;
      }
      const { view, drawn } = this;
      const scale = view.zoom / drawn.zoom;
      this.canvas.style.transform =
        `translate(${view.x - drawn.x * scale}px, ${view.y - drawn.y * scale}px) scale(${scale})`;
      this.resting = setTimeout(() => this.redraw(), REST_MS);
    }

    follow(leader) {
      if (!this.width || !leader.width) return;
      const { zoom, x, y } = leader.view;
      const pan = { x: x + (this.width - leader.width) / 2, y: y + (this.height - leader.height) / 2 };
      this.following = true;
      this.cy.viewport({ zoom, pan });
      this.following = false;
      this.moved = leader.moved;
    }

    redraw() {
      if (!this.width || this.cy.destroyed()) return;
      cancelAnimationFrame(this.nextFrame);
      clearTimeout(this.resting);
      this.styleSymbols();
      this.paint(this.canvas, devicePixelRatio);
      this.canvas.style.transform = "";
      const { zoom, x, y } = (this.drawn = this.view);
      const middle = { x: (this.width / 2 - x) / zoom, y: (this.height / 2 - y) / zoom };
      if (this.moved) places.set(this.identity, { ...middle, zoom, screen: this.screen });
      else places.delete(this.identity);
      this.root.dataset.layer = this.drawing.layer.name;
    }

    paint(canvas, ratio) {
      Object.assign(canvas, { width: this.width * ratio, height: this.height * ratio });
      const pen = canvas.getContext("2d");
      pen.scale(ratio, ratio);
      seepline.drawBackground?.(this, pen);
      this.drawing.draw(pen, this.view, this.width, this.height, this.selected);
    }

    frame([left, top, right, bottom], least = 1) {
      const [wide, tall] = [Math.max(right - left, least), Math.max(bottom - top, least)];
      const sides = this.width > 500 ? 4 * MARGIN : 2 * MARGIN; // with room for a label, where there is any
      const zoom = Math.min((this.width - sides) / wide, (this.height - 2 * MARGIN - HEADROOM) / tall);
      this.centre((left + right) / 2, (top + bottom - HEADROOM / zoom) / 2, zoom);
    }

    centre(x, y, wanted) {
      const zoom = Math.min(Math.max(wanted, this.cy.minZoom()), this.cy.maxZoom());
      this.cy.viewport({ zoom, pan: { x: this.width / 2 - x * zoom, y: this.height / 2 - y * zoom } });
    }

    goTo(target) {
      const { x, y } = this.drawing.position(target);
      this.moved = true;
      if (this.width) this.centre(x, y, Math.max(this.cy.zoom(), 56 / this.drawing.typical));
    }

    useTool(tool) {
      if (tool === "close") this.choose(null);
      if (tool === "png") this.savePicture();
      if (!["in", "out", "fit", "area"].includes(tool)) return;
      this.moved = tool !== "fit";
      if (tool === "fit") return this.frame(this.drawing.box);
      if (tool === "area") return this.frame(this.drawing.boxAround(this.drawing.layer.area), 12 * this.drawing.typical);
      const middle = { x: this.width / 2, y: this.height / 2 };
      this.cy.zoom({ level: this.cy.zoom() * (tool === "in" ? 1.6 : 1 / 1.6), renderedPosition: middle });
    }

    press(event) {
      const tool = { "+": "in", "=": "in", "-": "out", 0: "fit", Escape: "close" }[event.key];
      if (event.ctrlKey || event.metaKey || event.altKey || !(tool || KEYS[event.key])) return;
      event.preventDefault();
      if (tool) return this.useTool(tool);
      this.moved = true;
      this.cy.panBy({ x: KEYS[event.key][0], y: KEYS[event.key][1] });
    }

    ids(kind) {
      return kind === "node" ? this.geometry.nodeIds : this.geometry.linkIds;
    }

    /** A symbol under the pointer wins over the pipes and junctions around it. */
    under(point) {
      const { pick } = this.geometry;
      const zoom = this.cy.zoom();
      let [found, best] = [null, 1];
      for (const node of this.cy.nodes()) {
        const marker = this.markers[node.data("at")];
        if (pick !== "any" && marker.kind !== pick) continue;
        const { x, y } = node.position();
        const apart = (Math.hypot(x - point.x, y - point.y) * zoom) / (node.data("size") / 2);
        if (apart < best) [found, best] = [marker, apart];
      }
      return found ?? this.drawing.nearest(point, REACH / zoom, pick);
    }

    /** With `clicked` 0, the maps also go there. */
    choose(target, clicked = Date.now()) {
      const data = target && { kind: target.kind, id: this.ids(target.kind)[target.index], clicked };
      for (const map of [this, ...this.partners]) {
        dash_clientside.set_props({ map: map.geometry.name, part: "selected" }, { data });
      }
    }

    valueText({ kind, index }) {
      const { name, unit, categories, nodeValues, linkValues } = this.drawing.layer;
      const value = (kind === "node" ? nodeValues : linkValues)?.[index];
      if (value === null || value === undefined) return "";
      const text = categories?.[value] ?? value.toLocaleString("en", { maximumSignificantDigits: 4 });
      return `${name}: ${text} ${unit}`.trim();
    }

    hover({ position, renderedPosition, originalEvent }) {
      const target = originalEvent?.buttons ? null : this.under(position);
      this.stage.style.cursor = target ? "pointer" : "";
      this.tip.style.display = target ? "block" : "none";
      if (!target) return;
      this.tip.textContent = [this.ids(target.kind)[target.index], this.valueText(target)].filter(Boolean).join(" · ");
      this.tip.style.left = `${Math.min(renderedPosition.x + 12, this.width - this.tip.offsetWidth - 4)}px`;
      this.tip.style.top = `${Math.max(renderedPosition.y - 30, 4)}px`;
    }

    async savePicture() {
      const [pipes, legend, picture] = [0, 1, 2].map(() => document.createElement("canvas"));
      this.paint(pipes, 2);
      seepline.drawLegend(legend, this.width, 2, this.drawing.layer, this.markers, this.geometry.symbols);
      const symbols = await createImageBitmap(this.cy.png({ output: "blob", scale: 2 }));
      Object.assign(picture, { width: pipes.width, height: pipes.height + legend.height });
      const pen = picture.getContext("2d");
      pen.fillStyle = "#fff";
      pen.fillRect(0, 0, picture.width, picture.height);
      pen.drawImage(pipes, 0, 0);
      pen.drawImage(symbols, 0, 0, pipes.width, pipes.height);
      pen.drawImage(legend, 0, pipes.height);
      Object.assign(pen, { fillStyle: "#1c2b36", font: seepline.font("600 26px") });
      pen.fillText(this.geometry.caption, 24, 44);
      element("a", "", { download: "seepline-map.png", href: picture.toDataURL() }).click();
    }
  }

  /** Dash's call and React's mounting come in either order, so both lead here. */
  function bindMaps() {
    if (location.pathname !== page) places.clear();
    page = location.pathname;
    for (const root of document.querySelectorAll(".map")) {
      const parts = latest.get(root.dataset.map);
      const cy = [...root.querySelectorAll(".map-stage > div")].find((div) => div._cyreg)?._cyreg.cy;
      if (parts?.geometry.key !== root.dataset.key || !cy || cy.destroyed()) continue;
      if (root.networkMap?.cy !== cy) {
        root.networkMap?.dispose();
        root.networkMap = new NetworkMap(root, cy, parts.geometry);
      }
      if (root.networkMap.parts !== parts) root.networkMap.update(parts);
    }
  }

  function showMap(geometry, layer, markers, selected) {
    latest.set(geometry.name, { geometry, layer, markers, selected });
    bindMaps();
    return dash_clientside.no_update;
  }

  const latest = new Map();
  let page = location.pathname;
  new MutationObserver(bindMaps).observe(document.body, { childList: true, subtree: true });
  // Cytoscape warns in the console whenever this option is given, as dash-cytoscape's default does.
  delete window.dash_cytoscape?.Cytoscape.defaultProps.wheelSensitivity;
  window.dash_clientside ??= {};
  dash_clientside.seepline = { ...dash_clientside.seepline, showMap };
})();
