import FsCat from './cat.js';
import FsCheck from './check.js';
import FsExport from './export.js';
import FsGet from './get.js';
import FsInfo from './info.js';
import FsLs from './ls.js';
import FsMkdir from './mkdir.js';
import FsPut from './put.js';
import FsRm from './rm.js';

export const FS_COMMANDS = {
  'fs:cat': FsCat,
  'fs:check': FsCheck,
  'fs:export': FsExport,
  'fs:get': FsGet,
  'fs:info': FsInfo,
  'fs:ls': FsLs,
  'fs:mkdir': FsMkdir,
  'fs:put': FsPut,
  'fs:rm': FsRm,
};
