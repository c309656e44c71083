// `"sideEffects": false` lets a user's bundler drop only whole files. Once modules
// share a file, an unused table or class would stay, with all that it names. So
// what a module defines is marked as pure. The text of a function is never changed,
// since some go to a worker as their source.

import ts from "typescript";

const PURE = "/* @__PURE__ */";
const pure = (body) => `${PURE} (() => ${body})()`;

const isNumber = (node) =>
  ts.isNumericLiteral(node) ||
  (ts.isPrefixUnaryExpression(node) && isNumber(node.operand)) ||
  (ts.isBinaryExpression(node) && isNumber(node.left) && isNumber(node.right));

/** Whether a bundler can see that evaluating `node` does nothing. */
function isInert(node) {
  if (ts.isArrayLiteralExpression(node)) return node.elements.every(isInert);
  if (ts.isObjectLiteralExpression(node)) return node.properties.every(isInert);
  if (ts.isPropertyAssignment(node)) {
    return isInert(node.name) && isInert(node.initializer);
  }
  return isNumber(node) || ts.isLiteralExpression(node) ||
    ts.isFunctionLike(node) || ts.isIdentifier(node) ||
    ts.isShorthandPropertyAssignment(node) ||
    node.kind === ts.SyntaxKind.TrueKeyword ||
    node.kind === ts.SyntaxKind.FalseKeyword;
}

function pureValue(node) {
  const text = node.getText();
  const isCall = ts.isCallExpression(node) || ts.isNewExpression(node);
  if (isCall && [node.expression, ...node.arguments ?? []].every(isInert)) {
    return node.getFullText().includes(PURE) ? text : `${PURE} ${text}`;
  }
  return pure(ts.isObjectLiteralExpression(node) ? `(${text})` : text);
}

const boundNames = (name) =>
  ts.isIdentifier(name)
    ? [name.text]
    : name.elements.filter(ts.isBindingElement)
      .flatMap((element) => boundNames(element.name));

/** A bundler keeps any destructuring, since that may call a getter. */
function pureDestructuring(declaration) {
  const names = boundNames(declaration.name);
  const all = `${names[0]}$group`;
  const body = `{ const ${declaration.getText()}; return { ${names} }; }`;
  return [
    `${all} = ${pure(body)}`,
    ...names.map((name) => `${name} = ${pure(`${all}.${name}`)}`),
  ].join(",\n  ");
}

/** A bundler keeps a class that has a computed key or a static member. */
const runsCode = (member) =>
  ts.isClassStaticBlockDeclaration(member) ||
  (member.name && ts.isComputedPropertyName(member.name)) ||
  (ts.isPropertyDeclaration(member) &&
    ts.getCombinedModifierFlags(member) & ts.ModifierFlags.Static);

/** The nodes of a top-level statement that must change, each with its new text. */
function* edits(statement) {
  if (ts.isClassDeclaration(statement) && statement.members.some(runsCode)) {
    const [, exported, text] = /^(export )?(.*)/s.exec(statement.getText());
    const name = statement.name.text;
    yield [statement, `${exported ?? ""}const ${name} = ${pure(text)};`];
  }
  if (!ts.isVariableStatement(statement)) return;
  for (const declaration of statement.declarationList.declarations) {
    const { name, initializer } = declaration;
    if (!initializer) continue;
    if (ts.isArrayBindingPattern(name) && isInert(initializer)) continue;
    if (!ts.isIdentifier(name)) {
      yield [declaration, pureDestructuring(declaration)];
    } else if (!isInert(initializer)) {
      yield [initializer, pureValue(initializer)];
    }
  }
}

/** Marks a module's top-level variables and classes as pure. */
export function markPure(code) {
  const file = ts.createSourceFile("a.js", code, ts.ScriptTarget.Latest, true);
  const all = file.statements.flatMap((statement) => [...edits(statement)]);
  for (const [node, text] of all.reverse()) {
    code = code.slice(0, node.getStart()) + text + code.slice(node.end);
  }
  return code;
}
