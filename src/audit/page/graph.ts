import { type Row, TRUST_LABELS, type Trust } from "./data.js";
import { byId, html, svg, WIDTH } from "./dom.js";

interface Chip {
  url: string;
  trust: Trust;
  last: string;
  imports: Set<Chip>;
  importers: Set<Chip>;
  /** The importer on a shortest way from an entry. */
  via?: Chip;
  x: number;
  y: number;
  element?: SVGElement;
}

const LEFT = 90;
const COLUMNS = 10;
const STEP_X = (WIDTH - LEFT) / COLUMNS;
const CHIP_HEIGHT = 15;
const STEP_Y = 18;
const LEVEL_GAP = 22;
const LABEL_LENGTH = 19;
/** More lines than this hide the modules, so then only those of small levels and of the chosen module are drawn. */
const MOST_LINES = 80;

/** What needs a look comes first in its level. */
const ORDER: Trust[] = ["denied", "held", "host", "live", "signed", "pinned", "signed-pinned", "local"];

function collect(rows: Row[]): Chip[] {
  const chips = new Map<string, Chip>();
  const chipAt = (url: string): Chip => {
    const chip = chips.get(url) ?? {
      url,
      trust: url.startsWith("http") ? "held" : "local",
      last: "",
      imports: new Set(),
      importers: new Set(),
      x: 0,
      y: 0,
    };
    chips.set(url, chip);
    return chip;
  };
  for (const row of rows) {
    const chip = chipAt(row.url);
    // A denial stays in view, even if the module loaded later.
    if (chip.trust !== "denied" && (row.trust === "denied" || row.last >= chip.last))
      Object.assign(chip, { trust: row.trust, last: row.last });
    for (const [from, to] of row.parent === null
      ? row.links
      : [[row.parent, row.url] as const, ...row.links]) {
      chipAt(from).imports.add(chipAt(to));
      chipAt(to).importers.add(chipAt(from));
    }
  }
  return [...chips.values()];
}

/** The modules by their distance from an entry. */
function toLevels(chips: Chip[]): Chip[][] {
  const levels: Chip[][] = [];
  const placed = new Set<Chip>();
  const spread = (starts: Chip[]): void => {
    for (const chip of starts) placed.add(chip);
    for (let level = starts, depth = 0; level.length > 0; depth++) {
      levels[depth] = [...(levels[depth] ?? []), ...level];
      level = level.flatMap((via) =>
        [...via.imports].filter((chip) => !placed.has(chip) && placed.add(Object.assign(chip, { via }))),
      );
    }
  };
  spread(chips.filter((chip) => chip.importers.size === 0));
  for (const chip of chips) if (!placed.has(chip)) spread([chip]);
  return levels;
}

function labelOf(url: string): string {
  const name = /^(?:https?|file):/.test(url)
    ? (url
        .replace(/[?#].*/, "")
        .split("/")
        .findLast(Boolean) ?? url)
    : url;
  return name.length > LABEL_LENGTH ? `${name.slice(0, LABEL_LENGTH - 1)}…` : name;
}

function line(from: Chip, to: Chip, className: string): SVGElement {
  const [x1, y1, x2, y2] = [from.x + STEP_X / 2, from.y + CHIP_HEIGHT, to.x + STEP_X / 2, to.y];
  return svg("path", { d: `M${x1} ${y1}C${x1} ${y1 + 24} ${x2} ${y2 - 24} ${x2} ${y2}`, class: className });
}

/** Draws one band of labelled modules for each level. Returns a function that dims all but the given URLs. */
export function drawGraph(rows: Row[]): (urls: Set<string> | undefined) => void {
  const picture = byId<SVGElement>("graph");
  const chips = collect(rows);
  const chosenLines = svg("g", { class: "chosen-lines" });
  let top = 4;
  const levels = toLevels(chips);
  for (const [depth, level] of levels.entries()) {
    level.sort((a, b) => ORDER.indexOf(a.trust) - ORDER.indexOf(b.trust) || a.url.localeCompare(b.url));
    picture.append(
      svg("text", { x: 0, y: top + 11 }, depth === 0 ? "entry" : `level ${depth}`),
      svg("text", { x: LEFT - 8, y: top + 11, class: "quiet", "text-anchor": "end" }, String(level.length)),
    );
    for (const [index, chip] of level.entries())
      Object.assign(chip, {
        x: LEFT + (index % COLUMNS) * STEP_X,
        y: top + Math.floor(index / COLUMNS) * STEP_Y,
      });
    top += Math.ceil(level.length / COLUMNS) * STEP_Y + LEVEL_GAP;
  }
  picture.setAttribute("viewBox", `0 0 ${WIDTH} ${top}`);
  const links = levels.map((level) =>
    level.flatMap((from) => [...from.imports].map((to) => [from, to] as const)),
  );
  const isSparse = links.flat().length <= MOST_LINES;
  for (const [depth, level] of levels.entries()) {
    const drawn =
      links[depth]?.filter(
        ([from]) => isSparse || (level.length <= COLUMNS && from.imports.size <= COLUMNS),
      ) ?? [];
    picture.append(...drawn.map(([from, to]) => line(from, to, "link")));
  }
  for (const [trust, label] of Object.entries(TRUST_LABELS)) {
    const amount = chips.filter((chip) => chip.trust === trust).length;
    if (amount > 0) byId("legend").append(html("li", `badge ${trust}`, `${label}: ${amount}`));
  }

  const choose = (chosen: Chip): void => {
    const way = [chosen];
    for (let chip = chosen.via; chip; chip = chip.via) way.unshift(chip);
    const related = new Set([...way, ...chosen.imports]);
    for (const chip of chips) chip.element?.classList.toggle("related", related.has(chip));
    const imports = chosen.imports.size <= MOST_LINES ? [...chosen.imports] : [];
    chosenLines.replaceChildren(
      ...way.slice(1).map((chip) => line(chip.via as Chip, chip, "way")),
      ...imports.map((chip) => line(chosen, chip, "link")),
    );
    const counts = `Imports: ${chosen.imports.size}. Importers: ${chosen.importers.size}.`;
    byId("selection").textContent =
      `${chosen.url} (${TRUST_LABELS[chosen.trust]}). Reached by ${way.map(({ url }) => labelOf(url)).join(" → ")}. ${counts}`;
  };
  for (const chip of chips) {
    const box = svg("rect", { width: STEP_X - 3, height: CHIP_HEIGHT, rx: 3 });
    const place = { class: `chip ${chip.trust}`, transform: `translate(${chip.x} ${chip.y})`, tabindex: 0 };
    chip.element = svg(
      "g",
      place,
      svg("title", {}, chip.url),
      box,
      svg("text", { x: 4, y: 11 }, labelOf(chip.url)),
    );
    chip.element.addEventListener("focus", () => choose(chip));
    chip.element.addEventListener("click", () => choose(chip));
    picture.append(chip.element);
  }
  picture.append(chosenLines);
  byId("selection").textContent = "Choose a module to see how it was reached and what it imports.";
  const denied = chips.findLast((chip) => chip.trust === "denied");
  if (denied) choose(denied);
  return (urls) => {
    for (const chip of chips)
      chip.element?.classList.toggle("dim", urls !== undefined && !urls.has(chip.url));
  };
}
