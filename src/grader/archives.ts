export { folderMembers } from './handin/member.js';
