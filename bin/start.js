/** Runs `xv6` or `xv6Qemu` from dist/, which a clone or a skipped install script may have left unbuilt. */
export async function start(program) {
  let launch;
  try {
    launch = await import('../dist/launch/launch.js');
  } catch (error) {
    if (!error.code) throw error;
    console.error(
      ['ERR_MODULE_NOT_FOUND', 'ENOENT'].includes(error.code)
        ? 'xv6: this copy has not been built\nRun npm ci in its folder, or install it again without --ignore-scripts.'
        : `xv6: cannot start: ${error.message}\nCheck the installation, and the limits that ulimit -a shows.`,
    );
    process.exit(3);
  }
  await launch[program](import.meta.url);
}
