import { getNodeValue, parseTree, printParseErrorCode, type ParseError } from 'jsonc-parser';

const FAULTS: Partial<Record<ReturnType<typeof printParseErrorCode>, string>> = {
  InvalidSymbol: 'expected a key or a text in straight double quotes, a number, true, false or null',
  InvalidCharacter: 'a text may hold no tab or other control character',
  InvalidEscapeCharacter: 'write a backslash in a text as \\\\',
  CloseBraceExpected: 'expected "}"',
  CloseBracketExpected: 'expected "]"',
  CommaExpected: 'expected a comma before it',
  ColonExpected: 'expected a colon before it',
  PropertyNameExpected: 'expected a key in double quotes',
  ValueExpected: 'expected a value',
  EndOfFileExpected: 'expected nothing after the closing "}"',
  UnexpectedEndOfString: 'expected a closing double quote',
  UnexpectedEndOfComment: 'expected a closing */',
};

function describeFault(text: string, { error, offset, length }: ParseError): string {
  const lines = text.slice(0, offset).split('\n');
  const token = text.slice(offset, offset + Math.min(length, 40)).split('\n')[0];
  const fault = FAULTS[printParseErrorCode(error)] ?? 'this is not valid JSON';
  return `line ${lines.length}, column ${(lines.at(-1)?.length ?? 0) + 1}, at ${token || 'the end'}: ${fault}`;
}

/** JSON that may have comments and trailing commas. Only the first fault is named, as the rest follow from it. */
export function parseJson(text: string): unknown {
  const faults: ParseError[] = [];
  const tree = parseTree(text, faults, { allowTrailingComma: true });
  if (faults[0]) throw new Error(describeFault(text, faults[0]));
  return tree && getNodeValue(tree);
}
