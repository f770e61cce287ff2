// Keeps what is being written in a form for as long as the tab is open, until the service has taken it.
// A phone in a plant often loses its connection just as Send is pressed.

const SENT = "sent";

/** Tells a form from the others, on whichever page it stands. @param {HTMLFormElement} form */
function draftName(form) {
  return JSON.stringify([form.getAttribute("action"), form.querySelector("[name=action]")?.getAttribute("value")]);
}

/** A form with no text area holds too little to lose. @param {HTMLFormElement} form */
function draftFields(form) {
  const areas = [...form.querySelectorAll("textarea")].filter((area) => !area.matches(".source"));
  const lines = [...form.querySelectorAll("input")].filter((line) => ["text", "datetime-local"].includes(line.type));
  return areas.length > 0 ? [...areas, ...lines] : [];
}

/** The key that makes the form count once, if it has one. @param {HTMLFormElement} form */
function keyFields(form) {
  return [...form.querySelectorAll("input")].filter((input) => input.name === "key");
}

/** @param {string} name @returns {Record<string, string>} */
function storedDraft(name) {
  return JSON.parse(sessionStorage.getItem(name) ?? "{}");
}

/**
 * A draft takes its key back too, since the service may have stored it although no answer came.
 * @param {HTMLFormElement} form
 */
function restoreDraft(form) {
  const draft = storedDraft(draftName(form));
  for (const field of draftFields(form)) {
    field.value ||= draft[field.name] ?? "";
  }
  for (const field of keyFields(form)) {
    field.value = draft.key ?? field.value;
  }
}

/** @param {HTMLFormElement} form */
function keepDraft(form) {
  const written = draftFields(form);
  if (written.length > 0) {
    const fields = [...written, ...keyFields(form)].map((field) => [field.name, field.value]);
    sessionStorage.setItem(draftName(form), JSON.stringify(Object.fromEntries(fields)));
  }
}

/** The service answers a form that it has taken with a redirect, or with a page that says so. */
function wasTaken() {
  const [arrival] = performance.getEntriesByType("navigation");
  const isAnswer = arrival instanceof PerformanceNavigationTiming && arrival.type !== "back_forward";
  const isRedirected = isAnswer && arrival.redirectCount > 0 && location.pathname !== "/sign-in";
  return isRedirected || (isAnswer && document.querySelector("[data-taken]") !== null);
}

/** No browser lets a page choose a file again. @param {HTMLFormElement} sending */
function wouldDropPhotos(sending) {
  return [...document.querySelectorAll("input")].some((input) => input.form !== sending && input.files?.length);
}

const sent = sessionStorage.getItem(SENT);
if (sent && wasTaken()) {
  sessionStorage.removeItem(sent);
} else if (sent && document.querySelector("[data-code=key_reused]")) {
  // The draft was edited after it was stored, so it can only be sent under a new key.
  sessionStorage.setItem(sent, JSON.stringify({ ...storedDraft(sent), key: undefined }));
}
sessionStorage.removeItem(SENT);
[...document.forms].forEach(restoreDraft);

document.addEventListener("input", ({ target }) => {
  const form = target instanceof Element && target.closest("form");
  if (form) {
    keepDraft(form);
  }
});

// A list that has been refreshed has new dialogs.
document.addEventListener(
  "toggle",
  ({ target }) => {
    const form = target instanceof Element && target.matches(":popover-open") && target.querySelector("form");
    if (form) {
      restoreDraft(form);
    }
  },
  { capture: true },
);

/** @param {SubmitEvent} event */
function noteSending(event) {
  const form = event.target;
  if (!(form instanceof HTMLFormElement)) {
    return;
  }
  if (wouldDropPhotos(form) && !confirm("The file that you chose has not been sent. Go on without it?")) {
    event.preventDefault();
    event.stopPropagation();
  } else if (form.getAttribute("action") === "/sign-out") {
    sessionStorage.clear();
  } else {
    keepDraft(form);
    sessionStorage.setItem(SENT, draftName(form));
  }
}

document.addEventListener("submit", noteSending, { capture: true });
