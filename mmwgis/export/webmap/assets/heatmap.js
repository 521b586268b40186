// Unpacks a raster (see heatmaps.py), colours it and reads values from it.

const [OUTSIDE, NO_LINK, FIRST_VALUE] = [0, 1, 2];

async function inflate(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

function unpackCodes(bytes, count) {
  const codes = new Int32Array(count);
  const planes = bytes.length / count;
  for (let cell = 0, code = 0; cell < count; cell++) {
    let folded = 0;
    for (let plane = 0; plane < planes; plane++) folded |= bytes[plane * count + cell] << (8 * plane);
    codes[cell] = code += (folded >>> 1) ^ -(folded & 1);
  }
  return codes;
}

// A cell whose centre is indoors may still show a sliver of street. It borrows a neighbour's
// value, so that colour meets the wall; the footprints are drawn over the rest.
function reachWalls(codes, columns) {
  const reached = codes.slice();
  for (let cell = 0; cell < codes.length; cell++) {
    if (codes[cell] !== OUTSIDE) continue;
    const column = cell % columns;
    reached[cell] =
      (column > 0 && codes[cell - 1]) ||
      (column < columns - 1 && codes[cell + 1]) ||
      (cell >= columns && codes[cell - columns]) ||
      (cell + columns < codes.length && codes[cell + columns]) ||
      OUTSIDE;
  }
  return reached;
}

function channels(colour) {
  return [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
}

function blend(from, to, share) {
  return from.map((channel, index) => Math.round(channel + share * (to[index] - channel)));
}

function serverColour(station) {
  return run.colours.servers[station % run.colours.servers.length];
}

// Where a value lies on the legend, from 0 to 1.
function rampPosition(stops, value) {
  const above = stops.findIndex(([stop]) => stop > value);
  if (above <= 0) return above === 0 ? 0 : 1;
  const [low, high] = [stops[above - 1][0], stops[above][0]];
  return (above - 1 + (value - low) / (high - low)) / (stops.length - 1);
}

class Heatmap {
  // The editor puts its server here.
  static source = (name) => run.heatmaps.layers[name];

  static async load(name) {
    const { rows, columns } = run.heatmaps;
    const layer = await Heatmap.source(name);
    if (!layer) return null;
    const codes = unpackCodes(await inflate(layer.data), rows * columns);
    return Object.assign(new Heatmap(), layer, { codes: reachWalls(codes, columns) });
  }

  value(code) {
    return code === NO_LINK ? null : (code - FIRST_VALUE + this.first) * this.step;
  }

  // A ramp may have classes too, whose values lie past those of its own cells.
  classOf(value) {
    return this.classes?.find(([key]) => key === value);
  }

  colour(value, litStation) {
    if (value === null) return channels(run.colours.no_link);
    if (this.byStation) {
      const dimmed = litStation !== null && litStation !== value - 1;
      return blend(channels(serverColour(value - 1)), [255, 255, 255], dimmed ? 0.75 : 0);
    }
    if (this.classOf(value)) return channels(this.classOf(value)[1]);
    const along = rampPosition(this.stops, value) * (this.stops.length - 1);
    const below = Math.min(Math.floor(along), this.stops.length - 2);
    return blend(channels(this.stops[below][1]), channels(this.stops[below + 1][1]), along - below);
  }

  // A canvas with a pixel for each cell.
  picture(litStation) {
    const lit = this.byStation ? litStation : null;
    if (this.canvas && this.lit === lit) return this.canvas;
    const { rows, columns } = run.heatmaps;
    const highest = this.codes.reduce((most, code) => Math.max(most, code), NO_LINK);
    const palette = new Uint8Array(4 * (highest + 1));
    for (let code = NO_LINK; code <= highest; code++) {
      palette.set([...this.colour(this.value(code), lit), 255], 4 * code);
    }
    const image = new ImageData(columns, rows);
    const [pixels, colours] = [new Uint32Array(image.data.buffer), new Uint32Array(palette.buffer)];
    for (let cell = 0; cell < pixels.length; cell++) pixels[cell] = colours[this.codes[cell]];
    this.canvas ??= element("canvas", { width: columns, height: rows });
    this.canvas.getContext("2d").putImageData(image, 0, 0);
    this.lit = lit;
    return this.canvas;
  }

  // The value at a spot, in words and as a place on the legend. Null off the raster.
  read({ x, y }) {
    const { rows, columns, cell } = run.heatmaps;
    const [row, column] = [Math.floor(y / cell), Math.floor(x / cell)];
    if (row < 0 || row >= rows || column < 0 || column >= columns) return null;
    const code = this.codes[row * columns + column];
    if (code === OUTSIDE) return null;
    const value = this.value(code);
    if (this.byStation && value) {
      return { words: `Station ${run.stations.id[value - 1]}` };
    }
    if (value === null) return { words: this.empty };
    if (this.classOf(value)) return { words: this.classOf(value)[2] };
    const decimals = Math.max(0, Math.ceil(-Math.log10(this.step) - 1e-9));
    const words = measure(value, this.unit, decimals);
    return { words, position: rampPosition(this.stops, value) };
  }
}
