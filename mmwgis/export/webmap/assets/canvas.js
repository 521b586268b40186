// A canvas a little larger than the map, painted afresh whenever the view comes to rest.

const CANVAS_MARGIN = 0.15;
const QUICK_MS = 30;
const MOST_CANVAS_PIXELS = 16e6; // Safari draws nothing on a larger canvas

const CanvasLayer = L.Layer.extend({
  // paint(pen, view) draws in CSS pixels. view has the matrix from metres to those pixels, its
  // scale, and the box of metres in sight.
  initialize(name, paint) {
    this.paint = paint;
    this.canvas = element("canvas", { className: `mmw-canvas mmw-${name} leaflet-zoom-animated` });
  },

  onAdd() {
    map.getPane("mmwgis").append(this.canvas);
    this.redraw();
  },

  getEvents() {
    return {
      moveend: this.redraw,
      drag: this.keepUp,
      zoom: () => this.stretch({ center: map.getCenter(), zoom: map.getZoom() }),
      zoomanim: this.stretch,
    };
  },

  // While a zoom lasts, the last painting is scaled.
  stretch({ center, zoom }) {
    if (!this.corner) return;
    const middle = map.containerPointToLayerPoint(map.getSize().divideBy(2));
    const offset = map.project(this.corner, zoom).subtract(map.project(center, zoom));
    L.DomUtil.setTransform(this.canvas, middle.add(offset), map.getZoomScale(zoom, this.zoom));
  },

  // A drag past the margin would show a blank strip. Repaint, unless that would make it stutter.
  keepUp() {
    const margin = map.getSize().multiplyBy(CANVAS_MARGIN);
    const moved = map.latLngToContainerPoint(this.corner).add(margin);
    const past = Math.abs(moved.x) > margin.x || Math.abs(moved.y) > margin.y;
    if (past && this.paintingMs < QUICK_MS) this.redraw();
  },

  redraw() {
    if (this.waiting) return;
    this.waiting = true;
    queueMicrotask(() => {
      this.waiting = false;
      if (map.getSize().x && map.getSize().y) this.draw();
    });
  },

  draw() {
    const margin = map.getSize().multiplyBy(CANVAS_MARGIN).round();
    const size = map.getSize().add(margin).add(margin);
    const density = Math.min(devicePixelRatio, Math.sqrt(MOST_CANVAS_PIXELS / (size.x * size.y)));
    const corner = map.containerPointToLayerPoint(margin.multiplyBy(-1));
    [this.corner, this.zoom] = [map.layerPointToLatLng(corner), map.getZoom()];
    L.DomUtil.setTransform(this.canvas, corner, 1);
    this.canvas.width = Math.ceil(size.x * density);
    this.canvas.height = Math.ceil(size.y * density);
    this.canvas.style.width = `${this.canvas.width / density}px`;
    this.canvas.style.height = `${this.canvas.height / density}px`;

    const matrix = new DOMMatrix().translate(margin.x, margin.y).multiply(viewMatrix());
    const corners = [[0, 0], [size.x, 0], [0, size.y], [size.x, size.y]]
      .map(([x, y]) => matrix.inverse().transformPoint({ x, y }))
      .map(({ x, y }) => [x, y]);
    const pen = this.canvas.getContext("2d");
    pen.scale(density, density);
    pen.lineJoin = "round";
    const scale = Math.hypot(matrix.a, matrix.b);
    const began = performance.now();
    this.paint(pen, { matrix, scale, density, box: boxAround(corners) });
    this.paintingMs = performance.now() - began;
  },
});
