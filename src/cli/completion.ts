// Completion scripts, made from the commands' own definitions. They hold every word, so Tab does not start Node.
// oclif's plugin is not used, because its script for bash completes no file names, and no flag after an operand.
import type { Config } from '@oclif/core';

/** What may be typed after some words, such as "fs" or "fs ls". */
interface Context {
  readonly path: string;
  /** Subcommands, or the values of an operand. If there are none, file names are completed. */
  readonly words: Choice[];
  readonly flags: (Choice & { readonly values?: readonly string[]; readonly takesValue?: boolean })[];
}

interface Choice {
  readonly name: string;
  readonly description?: string;
}

function contextsOf(config: Config): Context[] {
  const ids = ['', ...new Set(config.commandIDs.flatMap((id) => [id.split(':')[0], id]))].sort();
  const childrenOf = (parent: string): Choice[] =>
    ids
      .filter((id) => id !== '' && id.split(':').slice(0, -1).join(':') === parent)
      .map((id) => ({
        name: id.slice(id.lastIndexOf(':') + 1),
        description: config.findCommand(id)?.summary ?? config.findTopic(id)?.description,
      }));
  return ids.map((id) => {
    const { args = {}, flags = {} } = config.findCommand(id) ?? {};
    const operands = Object.values(args).flatMap(({ options = [] }) => options.map((name) => ({ name })));
    const own = Object.entries(flags).flatMap(([name, flag]): Context['flags'] => {
      const { description, hidden } = flag;
      if (hidden) return [];
      if (flag.type === 'option') return [{ name: `--${name}`, description, takesValue: true, values: flag.options }];
      return [{ name: `--${name}`, description }, ...(flag.allowNo ? [{ name: `--no-${name}` }] : [])];
    });
    return {
      path: id.replace(':', ' '),
      words: [...childrenOf(id), ...operands],
      flags: [...own, { name: '--help', description: 'Show the usage.' }, ...(id ? [] : [{ name: '--version' }])],
    };
  });
}

const quoted = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;

/**
 * Returns the code that bash and zsh share. That code follows the words in `typed` to a context, and sets `choices` to
 * what may come next, or leaves it empty for file names. `format` writes one choice.
 */
function chooser(config: Config, format: (choice: Choice) => string): string {
  const contexts = contextsOf(config);
  const list = (choices: readonly Choice[]): string => `choices=(${choices.map(format).map(quoted).join(' ')})`;
  const cases = (lines: string[]): string => lines.map((line) => `      ${line} ;;`).join('\n');
  const valueCases = contexts.flatMap(({ path, flags }) =>
    flags
      .filter(({ takesValue }) => takesValue)
      .map(({ name, values = [] }) => `${quoted(`${path} ${name}`)}) ${list(values.map((name) => ({ name })))}`),
  );
  return `  for word in "\${typed[@]}"; do
    case "\${topic:+$topic }$word" in
      help) ;;
      ${contexts.flatMap(({ path }) => (path ? quoted(path) : [])).join('|')}) topic="\${topic:+$topic }$word" ;;
    esac
  done
  case " \${typed[*]} " in *' -- '*) ;; *)
    case "$topic $previous" in
${cases(valueCases)}
      *) case "$topic,$current" in
${cases(contexts.map(({ path, flags }) => `${quoted(`${path},-`)}*) ${list(flags)}`))}
${cases(contexts.map(({ path, words }) => `${quoted(`${path},`)}*) ${list(words)}`))}
      esac ;;
    esac ;;
  esac`;
}

export const bashScript = (config: Config): string => `_xv6() {
  local word topic= current=\${COMP_WORDS[COMP_CWORD]} previous=\${COMP_WORDS[COMP_CWORD-1]}
  local -a choices=() typed=("\${COMP_WORDS[@]:1:COMP_CWORD-1}")
  # bash makes three words of --flag=value.
  if [ "$current" = = ]; then current=; elif [ "$previous" = = ]; then previous=\${COMP_WORDS[COMP_CWORD-2]}; fi
${chooser(config, ({ name }) => name)}
  COMPREPLY=($(compgen -W "\${choices[*]}" -- "$current"))
}
complete -o default -F _xv6 xv6
`;

export const zshScript = (config: Config): string => `_xv6() {
  local word topic= current=$PREFIX previous=\${words[CURRENT-1]}
  local -a choices typed
  typed=(\${words[2,CURRENT-1]})
  if [[ $current == --*=* ]]; then previous=\${current%%=*}; compset -P 1 '*='; current=$PREFIX; fi
${chooser(config, ({ name, description }) => (description ? `${name}:${description.split(/\.( |$)/)[0]}` : name))}
  if (( $#choices )); then _describe xv6 choices; else _files; fi
}
(( $+functions[compdef] )) || { autoload -Uz compinit && compinit -i; }
compdef _xv6 xv6
`;
