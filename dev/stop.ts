import { removeDemoServer } from './demo-server';
import { runMain } from './run-main';

runMain(async () => {
  console.log((await removeDemoServer()) ? 'The demo server and its data are gone.' : 'No demo server was running.');
});
