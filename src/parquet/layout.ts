export { readLayouts } from './footer.js';
