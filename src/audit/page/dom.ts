// Text from a log enters the page only as text nodes and attribute values, with what cannot be seen escaped.

import { printable } from "../../common/messages/printable.js";

export type Child = Node | string;

const shown = (child: Child): Child => (typeof child === "string" ? printable(child) : child);

export function byId<T extends Element = HTMLElement>(id: string): T {
  return document.querySelector(`#${id}`) as T;
}

export function html(tag: string, className: string, ...children: Child[]): HTMLElement {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children.map(shown));
  return element;
}

export function svg(
  tag: string,
  attributes: Record<string, string | number>,
  ...children: Child[]
): SVGElement {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children.map(shown));
  return element;
}

export function button(label: string, onClick: (element: HTMLElement) => void): HTMLElement {
  const element = html("button", "", label);
  element.addEventListener("click", () => onClick(element));
  return element;
}

/** Fills `list` with the first few items, and puts a button for more after `outer`. */
export function fillInSteps<T>(
  list: HTMLElement,
  outer: HTMLElement,
  items: T[],
  few: number,
  draw: (item: T) => HTMLElement,
): void {
  if (outer.nextElementSibling?.className === "more") outer.nextElementSibling.remove();
  list.replaceChildren(...items.slice(0, few).map(draw));
  if (items.length <= few) return;
  const more = button(`Show more (${few} of ${items.length} are shown)`, () =>
    fillInSteps(list, outer, items, few + STEP, draw),
  );
  more.className = "more";
  outer.after(more);
}

const STEP = 200;

/** The width of both pictures, in their own units. */
export const WIDTH = 1200;
