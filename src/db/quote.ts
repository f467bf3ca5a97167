import { escapeIdentifier } from 'pg';
import format from 'pg-format';

/** Always quoted, since pg-format's list of reserved words lacks some of PostgreSQL's. */
export function quoteName(...parts: string[]): string {
  return parts.map(escapeIdentifier).join('.');
}

export function quoteText(text: string): string {
  return format.literal(text);
}

/** A literal that stays readable when it is full of quotes. */
export function quoteBlock(text: string): string {
  let tag = '$text$';
  while (text.includes(tag.slice(0, -1))) tag = tag.replace('$t', '$t_');
  return `${tag}${text}${tag}`;
}
