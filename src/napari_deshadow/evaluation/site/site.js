"use strict";

function compareCells(first, second) {
  if (first.dataset.value === undefined) return first.textContent.localeCompare(second.textContent);
  const [a, b] = [first, second].map((cell) => Number(cell.dataset.value.replace("inf", "Infinity")));
  return (a > b) - (a < b);
}

for (const heading of document.querySelectorAll("table.sortable thead th")) {
  heading.addEventListener("click", () => {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentElement.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const body = heading.closest("table").tBodies[0];
    const column = heading.cellIndex;
    body.append(...[...body.rows].sort((a, b) => sign * compareCells(a.cells[column], b.cells[column])));
  });
}

for (const input of document.querySelectorAll(".slider input")) {
  input.addEventListener("input", () => input.parentElement.style.setProperty("--split", `${input.value}%`));
}
