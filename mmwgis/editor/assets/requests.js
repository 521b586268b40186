// The editor's controls, and its requests to the server (see page.py).

const { editor } = run;
const controls = document.getElementById("mmw-editor").content.cloneNode(true);
const ui = Object.fromEntries([...controls.querySelectorAll("[data-part]")].map((node) => [node.dataset.part, node]));
const refusal = L.tooltip({ className: "mmw-refusal", direction: "top", offset: [0, -16], opacity: 1, permanent: true });
const REFUSAL_MS = 10_000;
const WATCH_MS = 1000;
const GONE = "The editor has stopped. Start `mmwgis edit` again, and it offers your unsaved work.";

// The server's answer; null if a newer request made it stale. A refusal is thrown.
async function ask(kind, question = {}) {
  const answer = await fetch(kind, { method: "POST", body: JSON.stringify(question) }).catch(() => {
    throw new Error(GONE);
  });
  if (answer.ok) return answer.status === 204 ? null : answer;
  const { refused } = await answer.json().catch(() => ({ refused: "mmwgis failed. The terminal has the cause." }));
  throw new Error(refused);
}

function say(words) {
  ui.status.textContent = words;
}

function refuse({ message }, spot) {
  say(spot ? "" : message);
  if (!spot) return;
  refusal.setLatLng(latLngAt(...spot)).setContent(element("span", { role: "alert" }, message)).addTo(map);
  clearTimeout(refusal.timer);
  refusal.timer = setTimeout(() => held || refusal.remove(), REFUSAL_MS);
}

let edits = Promise.resolve();
let waiting = 0;
let told = 0; // how often another tab's changes came in, which outdate the edits that wait here

// Edits go in order. Resolves to whether this one was made; a refusal is shown at `spot`.
function send(question, spot = null, doing = "") {
  container.setAttribute("aria-busy", ++waiting > 0);
  const seen = told;
  const made = edits.then(async () => {
    refusal.remove();
    say(doing);
    try {
      if (seen !== told) return say("Another tab had changed the plan, so that was not done."), false;
      const answer = await (await ask("edit", { ...question, revision: editor.revision })).json();
      told += !answer.made;
      say(answer.said);
      showEdit(answer);
      return answer.made;
    } catch (error) {
      refuse(error, spot);
      showEdit({});
      return false;
    }
  });
  edits = made;
  made.then(() => refreshHeatmap()).finally(() => container.setAttribute("aria-busy", --waiting > 0));
  return made;
}

// Shows what other tabs have changed. It waits its turn, so that it never overtakes an edit.
function watchOtherTabs() {
  const look = async () => {
    const answer = await (await ask("changes", { revision: editor.revision })).json();
    if (!answer.editor || held || waiting) return;
    told += 1;
    say(answer.said);
    showEdit(answer);
    await refreshHeatmap();
  };
  const idle = !document.hidden && !held && !waiting;
  if (idle) edits = edits.then(look).catch(() => {});
  (idle ? edits : Promise.resolve()).then(() => setTimeout(watchOtherTabs, WATCH_MS));
}

// Returns a function that passes its argument to `work`, unless that is busy: then only the
// latest argument waits, so that nothing queues up behind the pointer.
function latestOnly(work) {
  let [busy, next] = [false, null];
  return async (value) => {
    next = value;
    if (busy) return;
    for (busy = true; next; ) {
      const now = next;
      next = null;
      await work(now);
    }
    busy = false;
  };
}
