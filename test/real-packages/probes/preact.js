import { Component, cloneElement, createContext, Fragment, h, isValidElement, toChildArray } from "preact";
import {
  useCallback,
  useContext,
  useEffect,
  useId,
  useMemo,
  useReducer,
  useRef,
  useState,
} from "preact/hooks";
import { render, renderToStringAsync } from "preact-render-to-string";
import { thrown } from "./tools.js";

const Theme = createContext("light");

function Counter({ start }) {
  const [count, setCount] = useState(start);
  const [total] = useReducer(
    (sum, more) => sum + more,
    5,
    (first) => first * 2,
  );
  const title = useCallback(() => `count ${count}`, [count]);
  const doubled = useMemo(() => count * 2, [count]);
  const { current } = useRef("ref");
  useEffect(() => setCount(-1), []);
  if (count < 3) setCount(count + 1);
  return h("p", { class: useContext(Theme), title: title() }, [count, doubled, total, current].join(" "));
}

class List extends Component {
  static contextType = Theme;
  static getDerivedStateFromProps = ({ items }) => ({ sorted: items.toSorted() });

  render(_, { sorted }) {
    return h(
      "ul",
      { class: this.context },
      sorted.map((item) => h("li", { key: item }, item)),
    );
  }
}

export const hooks = () => render(h(Theme.Provider, { value: "dark" }, h(Counter, { start: 1 })));
export const classes = () => render(h(List, { items: ["b", "<a>", "c & d"] }));

export function ids() {
  const Field = () => h("input", { id: useId() });
  return render(h("form", null, h(Field), h(Field)));
}

export const attributes = () =>
  render(
    h(
      Fragment,
      null,
      h("input", { disabled: true, hidden: false, value: '"quoted"', onInput() {} }),
      h("div", {
        style: { marginTop: "4px", "--gap": 2 },
        dangerouslySetInnerHTML: { __html: "<!-- raw -->" },
      }),
      h("svg", { viewBox: "0 0 1 1" }, h("path", { strokeWidth: 2 })),
      h("select", { value: "b" }, h("option", { value: "a" }), h("option", { value: "b" })),
      [null, false, 0],
    ),
  );

export function elements() {
  const copy = cloneElement(h("a", { href: "/a" }, "old"), { rel: "next" }, "new");
  return [render(copy), isValidElement(copy), isValidElement({}), toChildArray([1, [null, ["b"]]])];
}

export function suspended() {
  let text;
  const load = async () => {
    text = await Promise.resolve("loaded");
  };
  function Late() {
    if (!text) throw load();
    return h("b", null, text);
  }
  return renderToStringAsync(h("main", null, h(Fragment, null, h(Late))));
}

export const errors = () => thrown(() => render(h("bad name>")));
