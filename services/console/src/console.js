// Keeps the live parts of a page current. Every page and form works without this script.

const REFRESH_MS = 2000;

/** What the service last sent for each live part, by its id. @type {Map<string, string>} */
const received = new Map();

/** @param {ParentNode} page */
function liveParts(page) {
  return [...page.querySelectorAll("[data-live]")];
}

/** Someone is writing a note, choosing, or selecting text, and must not lose it. @param {Element} part */
function isInUse(part) {
  const selection = getSelection();
  const selecting = selection && !selection.isCollapsed && part.contains(selection.anchorNode);
  return selecting || part.querySelector(":popover-open, select:focus, :active") !== null;
}

/** Tells a control from the others, and stays the same when its row moves. @param {Element} control */
function identity(control) {
  const row = control.closest("[data-key]")?.getAttribute("data-key");
  return JSON.stringify([row, control.getAttribute("aria-label"), control.getAttribute("href")]);
}

/**
 * Puts the fresh content in, with the keyboard's focus and the ticks where they were, and marks the new rows.
 * @param {Element} part
 * @param {Element} fresh
 */
function replace(part, fresh) {
  const active = document.activeElement;
  const focused = active && part.contains(active) ? identity(active) : null;
  const known = new Set([...part.querySelectorAll("[data-key]")].map((row) => row.getAttribute("data-key")));
  for (const row of fresh.querySelectorAll("[data-key]")) {
    row.classList.toggle("arrived", !known.has(row.getAttribute("data-key")));
  }
  const ticked = new Set([...part.querySelectorAll("input:checked")].map(identity));
  for (const box of fresh.querySelectorAll("input[form]")) {
    box.toggleAttribute("checked", ticked.has(identity(box)));
  }
  part.replaceChildren(...fresh.childNodes);
  const again = [...part.querySelectorAll("a, button, input[form], [tabindex]")].find((each) => identity(each) === focused);
  if (again instanceof HTMLElement) {
    again.focus({ preventScroll: true });
  }
}

/** @returns {Promise<boolean>} Whether the service answered. */
async function refresh() {
  const answer = await fetch(location.href);
  if (answer.status === 401) {
    location.reload();
  }
  if (!answer.ok) {
    return false;
  }
  const page = new DOMParser().parseFromString(await answer.text(), "text/html");
  for (const fresh of liveParts(page)) {
    const part = document.getElementById(fresh.id);
    if (part && received.get(fresh.id) !== fresh.innerHTML && !isInUse(part)) {
      received.set(fresh.id, fresh.innerHTML);
      replace(part, fresh);
    }
  }
  return true;
}

async function keepCurrent() {
  if (!document.hidden) {
    const answered = await refresh().catch(() => false);
    document.getElementById("offline")?.toggleAttribute("hidden", answered);
  }
  setTimeout(keepCurrent, REFRESH_MS);
}

for (const part of liveParts(document)) {
  received.set(part.id, part.innerHTML);
}
// The health banner is on every page, so it alone does not make a page refresh: some are costly to render.
if ([...received.keys()].some((id) => id !== "health")) {
  setTimeout(keepCurrent, REFRESH_MS);
}

// A backtest can take a while, and a second click must not give a command twice.
document.addEventListener("submit", ({ submitter }) => submitter?.setAttribute("aria-busy", "true"));
addEventListener("pageshow", () => document.querySelector("[aria-busy]")?.removeAttribute("aria-busy"));

for (const input of document.querySelectorAll("input")) {
  const most = Number(input.dataset.mebibytes);
  if (most > 0) {
    input.addEventListener("change", () => {
      const large = [...(input.files ?? [])].find((file) => file.size > most * 2 ** 20);
      input.setCustomValidity(large ? `${large.name} is over the limit of ${most} MiB for a file.` : "");
      input.reportValidity();
    });
  }
}

/**
 * Asks the service what fits the text so far, and puts each part of its answer in place.
 * @param {HTMLInputElement} input
 */
async function suggest(input) {
  const text = input.value;
  const answer = await fetch(`${input.dataset.suggest}?${new URLSearchParams({ [input.name]: text })}`);
  const page = new DOMParser().parseFromString(await answer.text(), "text/html");
  if (answer.ok && text === input.value) {
    for (const fresh of page.querySelectorAll("body > [id]")) {
      document.getElementById(fresh.id)?.replaceChildren(...fresh.childNodes);
    }
  }
}

for (const input of document.querySelectorAll("input")) {
  if (input.dataset.suggest) {
    // The service asks again when the form is sent, so nothing depends on this answer.
    input.addEventListener("input", () => suggest(input).catch(() => {}));
  }
}

for (const button of document.querySelectorAll("button[data-pick]")) {
  button.removeAttribute("hidden");
  button.addEventListener("click", () => {
    for (const box of document.querySelectorAll("input")) {
      if (box.matches(".pick input")) {
        box.checked = button.getAttribute("data-pick") === "all";
      }
    }
  });
}

document.addEventListener("keydown", (event) => {
  const search = document.querySelector("[role=search] input");
  const typing = event.target instanceof Element && event.target.matches("input, textarea, select");
  if (event.key === "/" && !typing && search instanceof HTMLElement) {
    event.preventDefault();
    search.focus();
  }
});

const back = document.getElementById("go-back");
back?.removeAttribute("hidden");
back?.addEventListener("click", () => history.back());
