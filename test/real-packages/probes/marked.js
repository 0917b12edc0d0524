// SES refuses `<!--`, `-->` and `import(` in source text. marked has the first two in its regular expressions.
import { Lexer, Marked, marked, Parser, Renderer } from "marked";
import { thrown } from "./tools.js";

const COMMENTS = `<!-- a comment -->

Before <!-- *inline* --> after, <!--> and <!---> and a lone --> arrow.

<!--
# not a heading

-->
<div><!-- in a block --></div>

<?php echo 1; ?>

<![CDATA[ *raw* ]]>

<!-- never closed

*text*`;

const CODE = `\`\`\`js
await import("./x.js"); // <!-- a -->
\`\`\`

    import ("indented"); eval("1");

~~~
--> at the start of a line
~~~

Call \`import("y")\`, or import(*z*), or import.meta.url.`;

const DOCUMENT = `# Title *one*

Setext
------

> A quote with **bold**, _emphasis_, ~~gone~~ and ***both***
> > and another  
> > line

1. first
2. second
   - [x] done
   - [ ] open

| left | middle | right |
| :-- | :-: | --: |
| \`a\\|b\` | [link](http://example.com/a_b?c=ü "title") | ![picture](p.png) |

[A reference][ref], <http://example.com>, www.example.com, a@example.com, &copy; & \\* 日本語 *🙂*.

***

[ref]: /there "Where"`;

export const comments = () => marked.parse(COMMENTS);
export const code = () => marked.parse(CODE);
export const inline = () => marked.parseInline("*a* <!-- b --> `import(c)` <b>d</b>");
export const tokens = () => [COMMENTS, CODE, DOCUMENT].map((text) => Lexer.lex(text));
export const fromTokens = () => Parser.parse(Lexer.lex(DOCUMENT));
export const dialects = () =>
  [{}, { gfm: false }, { breaks: true }, { pedantic: true }].flatMap((options) =>
    [COMMENTS, CODE, DOCUMENT].map((text) => new Marked(options).parse(text)),
  );

/** Every pattern that it has built, as text. A changed one shows here even if no input above meets it. */
export const patterns = () =>
  Object.values(Lexer.rules).flatMap((dialects) =>
    Object.values(dialects).flatMap((rules) =>
      Object.values(rules)
        .filter((rule) => rule.source)
        .map(String),
    ),
  );

export function subclass() {
  class Shouting extends Renderer {
    heading(token) {
      return super.heading(token).toUpperCase();
    }
  }
  return marked.parse(DOCUMENT, { renderer: new Shouting() });
}

export function extensions() {
  const mention = {
    name: "mention",
    level: "inline",
    start: (text) => text.indexOf("@"),
    tokenizer(text) {
      const [raw, who] = /^@(\w+)/.exec(text) ?? [];
      return raw && { type: "mention", raw, who };
    },
    renderer: ({ who }) => `<a href="/${who}">${who}</a>`,
  };
  return new Marked({
    async: true,
    extensions: [mention],
    hooks: { postprocess: (html) => `<main>${html}</main>` },
    async walkTokens(token) {
      if (token.type === "heading") token.depth += await Promise.resolve(1);
    },
  }).parse("# Ask @team\n\nor *@support*");
}

export const errors = () => [null, 7].map((value) => thrown(() => marked.parse(value)));
