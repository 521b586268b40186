// What lies under the pointer. What is drawn on top comes first, and of equals the nearest.

const STATION_REACH = 1.25;
const LINE_REACH = 0.6;

// Of features with `points`, the one nearest to a spot, if that is within reach.
function nearest(features, { x, y }, reach) {
  let best = null;
  for (const feature of features) {
    feature.points.forEach(([u, v], at) => {
      const [east, south] = feature.points[at + 1] ?? [u, v];
      const [across, down] = [east - u, south - v];
      const along = Math.min(Math.max(((x - u) * across + (y - v) * down) / (across ** 2 + down ** 2) || 0, 0), 1);
      const distance = Math.hypot(u + along * across - x, v + along * down - y);
      if (distance < reach) [best, reach] = [feature, distance];
    });
  }
  return best;
}

// A station, a user or a layer's feature. A link stands for the one at its far end.
function pick(spot, scale, state) {
  const reach = ((touch.matches ? 16 : 8) * Math.max(symbolSize(scale), 0.5)) / scale;
  const scheme = run.schemes[state.mac];
  const lit = litUsers(state);
  const users = drawnUsers(scale);
  const dot = (points, row, choice) => ({ points: [[points.x[row], points.y[row]]], ...choice });
  const ofLayers = (find) => Object.keys(run.layers).flatMap((name) => find(name).map(({ row, points }) => ({ points, feature: { name, row } })));
  const strokes = ofLayers((name) => (state.shown[name] ? strokesOf(name) : []));
  const links = () => [
    ...[...lit, ...users.filter((user) => state.shown[linkSwitch(KINDS[scheme.kind[user]])])].map((user) => ({ points: linesOf(scheme)[user].points, user })),
    ...ofLayers((name) => [true, false].flatMap((lit) => linkedRows(name, state, lit)).map((row) => ({ row, points: linesOf(run.layers[name])[row].points }))),
  ];
  const stations = state.shown.station ? run.stations.id.map((_, station) => dot(run.stations, station, { station })) : [];
  const dots = [...lit, ...users.filter((user) => state.shown[STATUSES[scheme.status[user]]])].map((user) => dot(run.users, user, { user }));
  const found =
    nearest(stations, spot, STATION_REACH * reach) ??
    nearest([...dots, ...strokes], spot, reach) ??
    nearest(links(), spot, LINE_REACH * reach) ??
    ofLayers((name) => (state.shown[name] ? polygonsAt(facesOf(name), spot) : []))[0];
  return { station: inSector(found?.station ?? null, spot), user: found?.user ?? null, feature: found?.feature ?? null };
}

// Of rows that share a mast, the one whose sector points nearest to the spot.
function inSector(station, spot) {
  if (station === null) return null;
  const { x, y } = run.stations;
  const gaps = (run.sectors.unpacked ?? []).flatMap(({ points }, row) => {
    const [other, [u, v]] = [run.sectors.station[row], points[points.length >> 1]];
    return x[other] === x[station] && y[other] === y[station] ? [[Math.hypot(u - spot.x, v - spot.y), other]] : [];
  });
  return gaps.sort(([a], [b]) => a - b)[0]?.[1] ?? station;
}
