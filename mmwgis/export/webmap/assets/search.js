// Finds things by id. A part of an id opens nothing, since s10 is no stand-in for s1.

const MOST_OFFERED = 6;

// All that has an id: what it is called, its ids, and what `choose` takes for a row.
function findable() {
  const layers = Object.entries(run.layers).map(([name, { noun, id, rings }]) => ({
    noun,
    ids: id,
    choice: (row) => (rings?.[row] >= 0 ? null : { feature: { name, row } }),
  }));
  return [
    { noun: "station", ids: run.stations.id, choice: (station) => ({ station }) },
    { noun: "user", ids: run.users.id, choice: (user) => ({ user }) },
    ...layers,
  ].filter(({ ids }) => ids.length);
}

function findableWords() {
  const nouns = [...new Set(findable().map(({ noun }) => noun))];
  return [nouns.slice(0, -1).join(", "), nouns.at(-1)].filter(Boolean).join(" or ");
}

// What is called by these words, alone or after its noun; or else what has them in its id.
function find(words) {
  const wanted = words.trim().toLowerCase();
  const matching = (matches) =>
    findable().flatMap(({ noun, ids, choice }) => {
      const bare = wanted.startsWith(`${noun} `) ? wanted.slice(noun.length).trim() : wanted;
      const rows = [...ids.keys()].filter((row) => matches(ids[row], bare) && choice(row));
      return rows.map((row) => ({ name: `${noun} ${ids[row]}`, id: ids[row], choice: choice(row) }));
    });
  const exact = [(id) => id === words, (id, bare) => [wanted, bare].includes(id.toLowerCase())].map(matching).find((found) => found.length);
  const isWord = (id, bare) => id.toLowerCase().split(/[^\p{L}\p{N}]+/u).includes(bare);
  const similar = () => [...matching(isWord), ...matching((id, bare) => id.toLowerCase().includes(bare) && !isWord(id, bare))];
  return { isExact: Boolean(exact), found: exact ?? similar() };
}

function search(words) {
  parts.found.replaceChildren();
  if (!words.trim()) return choose({});
  const { isExact, found } = find(words);
  if (isExact && found.length === 1) return choose(found[0].choice, true);
  choose({});
  const offers = found.slice(0, MOST_OFFERED).flatMap(({ name, choice }, place) => [place ? ", " : " ", jump(name, choice)]);
  const more = found.length > MOST_OFFERED ? ` and ${number(found.length - MOST_OFFERED)} more` : "";
  const lead = isExact ? "Several have that id:" : `No ${findableWords()} on this map has that id.${found.length ? " Similar:" : ""}`;
  parts.found.append(lead, ...offers, more);
  parts.found.scrollIntoView({ block: "nearest" });
}
