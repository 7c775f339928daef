export { parseDefinition, StreamDefinitionSchema } from '../stream/definition.js';
