// Takes a tenth off the JavaScript, and keeps its names and its lines of code.

import ts from "typescript";

/** The start and end of each string, and of each stretch of a template's own text. */
function literalSpans(code) {
  const file = ts.createSourceFile("a.js", code, ts.ScriptTarget.Latest);
  const spans = [];
  const visit = (node) => {
    if (ts.isTemplateLiteralToken(node) || ts.isStringLiteral(node)) {
      spans.push([node.getStart(file), node.end]);
    }
    ts.forEachChild(node, visit);
  };
  visit(file);
  return spans;
}

function replaceOutsideLiterals(code, pattern, replace) {
  const spans = literalSpans(code);
  return code.replace(
    pattern,
    (text, at) =>
      spans.some(([start, end]) => start < at && at < end)
        ? text
        : replace(text),
  );
}

const COMMENT_LINES = /^ *(?:\/\/.*|\/\*\*(?:(?!\*\/)[^])*\*\/)\n/gm;
const INDENT = /^(?: {2})+/gm;

const RETURN_VOID = /\breturn void 0;$/gm;
const LONE_PARAMETER = /(?<=[ (])\(\w+\)(?= =>)/g;

/** Drops the comments and the padding that esbuild left, and indents with tabs. */
export function tidy(code) {
  return [
    [COMMENT_LINES, () => ""],
    [RETURN_VOID, () => "return;"],
    [LONE_PARAMETER, (text) => text.slice(1, -1)],
    [INDENT, (spaces) => "\t".repeat(spaces.length / 2)],
  ].reduce((text, edit) => replaceOutsideLiterals(text, ...edit), code);
}

/** Drops each semicolon at a line's end, unless the next line could continue it. */
export function dropSemicolons(code) {
  return replaceOutsideLiterals(
    code,
    /(?<![\s(;]);(?=\n\s*[\w#$}])/g,
    () => "",
  );
}

/** Drops the spaces from what only tools read: lists of imports, and marks of purity. */
export function closeUp(code) {
  return replaceOutsideLiterals(
    code,
    /^(?:im|ex)port \{.*\}|\/\* @__PURE__ \*\/ /gm,
    (text) => text.replace(/(?<=[,{*/]) | (?=[}*])/g, ""),
  );
}
