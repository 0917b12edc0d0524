import { printable } from "../../common/messages/printable.js";
import { ORDER, type Row, TRUST_LABELS } from "./data.js";
import { byId, html, svg, WIDTH } from "./dom.js";
import { type Fold, foldsOf } from "./folds.js";
import { byUrgency, modulesOf, type PageModule, wayTo } from "./modules.js";

/** What is drawn as a box. */
type Chip = PageModule | Fold;
type Place = { x: number; y: number };

const LEFT = 90;
const COLUMNS = 8;
const STEP_X = (WIDTH - LEFT) / COLUMNS;
const CHIP_HEIGHT = 19;
const STEP_Y = 22;
const LEVEL_GAP = 22;
const LABEL_LENGTH = 21;
/** More lines than this hide the modules, so then only those of the chosen module are drawn. */
const MOST_LINES = 80;

/** More boxes than this in one level would make the page slow, and nobody would read them. */
const MOST_IN_LEVEL = 480;

const isFold = (chip: Chip): chip is Fold => "members" in chip;

const isIsolated = (chip: Chip): boolean =>
  isFold(chip) ? chip.members.every(isIsolated) : chip.grants.size > 0;

function describeIsolation({ grants, sandboxes, ranPlain }: PageModule): string {
  if (grants.size === 0) return "";
  const place = sandboxes.size > 0 ? `in a sandbox (${[...sandboxes].join(", or ")})` : "isolated";
  return ` Ran ${place}, with ${[...grants].join(", and with ")}.${ranPlain ? " It also ran with no isolation." : ""}`;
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

/** One band of labelled modules for each distance from an entry. */
export class ImportGraph {
  readonly #picture = byId<SVGElement>("graph");
  readonly #modules: PageModule[];
  readonly #folds: Fold[];
  readonly #chosenLines = svg("g", { class: "chosen-lines" });
  readonly #drawn = new Map<Chip, Place & { element: SVGElement }>();
  #matches: Set<string> | undefined;
  #chosen: PageModule | undefined;

  constructor(rows: Row[]) {
    this.#modules = modulesOf(rows);
    this.#folds = foldsOf(this.#modules);
    this.#chosen = this.#modules.find(({ trust }) => trust === "denied");
    for (const trust of ORDER) {
      const amount = this.#modules.filter((module) => module.trust === trust).length;
      if (amount > 0)
        byId("legend").append(html("li", `badge ${trust}`, `${TRUST_LABELS[trust]}: ${amount}`));
    }
    const isolated = this.#modules.filter(isIsolated).length;
    if (isolated > 0) byId("legend").append(html("li", "badge isolated", `isolated: ${isolated}`));
  }

  /** With `matches`, it takes those URLs out of their folds and dims all else. */
  show(matches: Set<string> | undefined): void {
    this.#matches = matches;
    this.#drawn.clear();
    this.#picture.replaceChildren();
    let top = 4;
    for (const [depth, whole] of this.#levels().entries()) {
      const level = whole.slice(0, MOST_IN_LEVEL);
      this.#picture.append(svg("text", { x: 0, y: top + 14 }, depth === 0 ? "entry" : `level ${depth}`));
      for (const [index, chip] of level.entries()) {
        const place = { x: LEFT + (index % COLUMNS) * STEP_X, y: top + Math.floor(index / COLUMNS) * STEP_Y };
        this.#drawn.set(chip, { ...place, element: this.#box(chip, place) });
      }
      top += Math.ceil(level.length / COLUMNS) * STEP_Y + LEVEL_GAP;
      if (level.length === whole.length) continue;
      const more = `and ${whole.length - level.length} more, which a search finds`;
      this.#picture.append(svg("text", { x: LEFT, y: top - 8, class: "quiet" }, more));
      top += STEP_Y;
    }
    this.#picture.setAttribute("viewBox", `0 0 ${WIDTH} ${top}`);
    const links = [...this.#drawn.keys()].flatMap((from) =>
      this.#targetsOf(from).map((to) => [from, to] as const),
    );
    if (links.length <= MOST_LINES)
      this.#picture.append(...links.map(([from, to]) => this.#line(from, to, "link")));
    for (const { element } of this.#drawn.values()) this.#picture.append(element);
    this.#picture.append(this.#chosenLines);
    this.#choose(this.#chosen);
  }

  #levels(): Chip[][] {
    const hidden = new Set<Chip>(this.#folds.flatMap(({ isOpen, members }) => (isOpen ? [] : members)));
    const isFound = (chip: Chip): boolean => !isFold(chip) && this.#matches?.has(chip.url) === true;
    for (const module of this.#modules.filter(isFound).slice(0, MOST_IN_LEVEL))
      for (const step of wayTo(module)) hidden.delete(step);
    const levels: Chip[][] = [];
    const depths = new Map<Chip | undefined, number>();
    for (const chip of [...this.#modules, ...this.#folds].filter((each) => !hidden.has(each))) {
      const depth = (depths.get(chip.via) ?? -1) + 1;
      depths.set(chip, depth);
      levels[depth] ??= [];
      levels[depth].push(chip);
    }
    return levels.map((level) =>
      level.sort(
        (a, b) =>
          Number(isFound(b)) - Number(isFound(a)) || byUrgency(a, b) || Number(isFold(b)) - Number(isFold(a)),
      ),
    );
  }

  #targetsOf(chip: Chip): Chip[] {
    if (isFold(chip)) return [];
    return [...chip.imports, ...this.#folds.filter(({ via }) => via === chip)].filter((to) =>
      this.#drawn.has(to),
    );
  }

  #box(chip: Chip, { x, y }: Place): SVGElement {
    const [label, title] = isFold(chip)
      ? [
          `${chip.isOpen ? "▾" : "▸"} ${chip.members.length} modules`,
          `Below ${chip.via.url}, and all alike: ${TRUST_LABELS[chip.trust]}`,
        ]
      : [labelOf(chip.url), chip.url];
    const element = svg(
      "g",
      {
        class: `${isFold(chip) ? "fold" : "chip"} ${chip.trust}`,
        transform: `translate(${x} ${y})`,
        tabindex: 0,
      },
      svg("title", {}, title),
      svg("rect", { width: STEP_X - 4, height: CHIP_HEIGHT, rx: 3 }),
      svg("text", { x: 5, y: 13.5 }, label),
    );
    element.classList.toggle("isolated", isIsolated(chip));
    if (!isFold(chip)) {
      element.classList.toggle("dim", this.#matches?.has(chip.url) === false);
      for (const event of ["focus", "click"]) element.addEventListener(event, () => this.#choose(chip));
      return element;
    }
    element.setAttribute("role", "button");
    element.setAttribute("aria-expanded", String(chip.isOpen));
    element.addEventListener("click", () => this.#toggle(chip));
    element.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      this.#toggle(chip);
    });
    return element;
  }

  #toggle(fold: Fold): void {
    fold.isOpen = !fold.isOpen;
    this.show(this.#matches);
    this.#drawn.get(fold)?.element.focus();
  }

  #line(from: Chip, to: Chip, className: string): SVGElement {
    const [start, end] = [this.#drawn.get(from) as Place, this.#drawn.get(to) as Place];
    const [x1, y1, x2, y2] = [start.x + STEP_X / 2, start.y + CHIP_HEIGHT, end.x + STEP_X / 2, end.y];
    return svg("path", { d: `M${x1} ${y1}C${x1} ${y1 + 24} ${x2} ${y2 - 24} ${x2} ${y2}`, class: className });
  }

  #choose(chosen: PageModule | undefined): void {
    this.#chosen = chosen;
    if (!chosen || !this.#drawn.has(chosen)) {
      this.#chosenLines.replaceChildren();
      byId("selection").textContent = "Choose a module to see how it was reached and what it imports.";
      return;
    }
    const way = wayTo(chosen);
    const targets = this.#targetsOf(chosen);
    const related = new Set([...way, ...targets]);
    for (const [chip, { element }] of this.#drawn) element.classList.toggle("related", related.has(chip));
    this.#chosenLines.replaceChildren(
      ...way.slice(1).map((module) => this.#line(module.via as Chip, module, "way")),
      ...(targets.length <= MOST_LINES ? targets : []).map((to) => this.#line(chosen, to, "link")),
    );
    const counts = `Imports: ${chosen.imports.size}. Importers: ${chosen.importers.size}.`;
    byId("selection").textContent = printable(
      `${chosen.url} (${TRUST_LABELS[chosen.trust]}). Reached by ${way.map(({ url }) => labelOf(url)).join(" → ")}. ${counts}${describeIsolation(chosen)}`,
    );
  }
}
