// Says what a suggested rule catches as its limit is moved. Without this, the table of limits says it.

/** @param {Element} part @param {HTMLInputElement} slider */
function showChosenLimit(part, slider) {
  const row = part.querySelectorAll("tbody tr")[slider.valueAsNumber];
  const [rule, told] = [row.querySelector("code")?.textContent ?? "", row.getAttribute("data-told") ?? ""];
  part.querySelector("output code")?.replaceChildren(rule);
  part.querySelector("output span")?.replaceChildren(told);
  slider.setAttribute("aria-valuetext", `${rule} ${told}`);
  for (const end of ["x1", "x2"]) {
    const share = slider.valueAsNumber / Math.max(1, Number(slider.max));
    part.querySelector("line.chosen")?.setAttribute(end, `${100 * share}%`);
  }
}

for (const part of document.querySelectorAll(".trade-off")) {
  const slider = part.querySelector("input");
  if (slider) {
    slider.addEventListener("input", () => showChosenLimit(part, slider));
    // A browser puts the slider back where it was when the page is returned to.
    addEventListener("pageshow", () => showChosenLimit(part, slider));
  }
}
