// Appended to a page by the browser test: what a reader would see, as JSON in the title.
for (const folded of document.querySelectorAll("details")) folded.open = true;
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const box = (element) => element.getBoundingClientRect();
const outside = (a, b) => a.left < b.left - 1 || a.right > b.right + 1 || a.top < b.top - 1 || a.bottom > b.bottom + 1;
const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
const faults = [];
for (const svg of all("svg")) {
  if (box(svg).width < 300 || box(svg).height < 150) faults.push("a chart is too small");
  const texts = all("text", svg);
  texts.forEach((text, n) => {
    if (outside(box(text), box(svg))) faults.push(`cut off: ${text.textContent}`);
    if (texts.slice(n + 1).some((other) => overlap(box(text), box(other)))) faults.push(`covered: ${text.textContent}`);
  });
}
if (document.documentElement.scrollWidth > innerWidth) faults.push("the page scrolls sideways");
if (performance.getEntriesByType("resource").length) faults.push("the page fetched something");
if (box(document.querySelector(".answer, table")).top > 200) faults.push("the answer does not lead");
document.title = JSON.stringify({
  faults,
  charts: all("svg").length,
  images: all("img").length,
  facts: all("dd").map((fact) => fact.textContent),
});
