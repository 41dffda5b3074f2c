// Sorts the leaderboards, and moves the dividers of the gallery's before-and-after pictures.
"use strict";

// A cell's data-value is a float as Python prints it, which may be "inf".
function cellValue(cell) {
  return Number(cell.dataset.value.replace("inf", "Infinity"));
}

// Order two cells by their numbers, or by their text if they have none.
function compareCells(first, second) {
  if (first.dataset.value === undefined) {
    return first.textContent.localeCompare(second.textContent);
  }
  if (cellValue(first) < cellValue(second)) return -1;
  if (cellValue(first) > cellValue(second)) return 1;
  return 0;
}

// Sort a table by one column: ascending, or descending if it is ascending already.
function sortByColumn(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.children) {
    other.removeAttribute("aria-sort");
  }
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");

  const body = heading.closest("table").tBodies[0];
  const column = heading.cellIndex;
  const rows = Array.from(body.rows);
  rows.sort((first, second) => sign * compareCells(first.cells[column], second.cells[column]));
  body.append(...rows);
}

for (const heading of document.querySelectorAll("table.sortable thead th")) {
  heading.addEventListener("click", () => sortByColumn(heading));
}

// site.css clips the photo, which lies over the result, at --split.
for (const input of document.querySelectorAll(".slider input")) {
  input.addEventListener("input", () => {
    input.parentElement.style.setProperty("--split", `${input.value}%`);
  });
}
