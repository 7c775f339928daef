// npm runs this on `npm install`, `npm pack` and an install from git. A production install has no esbuild, so it
// must come with dist/ already built.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';

const root = join(import.meta.dirname, '..');
if (existsSync(join(root, 'node_modules', 'esbuild'))) {
  execFileSync(process.execPath, [join(root, 'scripts', 'build.js'), '--types'], { stdio: 'inherit' });
} else if (!existsSync(join(root, 'dist'))) {
  throw new Error('Silt cannot be built without its development dependencies: run `npm ci --include=dev`');
}
