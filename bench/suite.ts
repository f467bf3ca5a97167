import type { Arena } from './arena';
import type { Results } from './results';

export interface Suite {
  name: string;
  run(arena: Arena, full: boolean): Promise<Results[]>;
}
