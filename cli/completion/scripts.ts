// Each script hands the line so far to "fleetcall __complete". The answer has "files" or "words" on its first line, and then
// a word on each line, perhaps with a tab and a description. No script evaluates or expands any of it.

const BASH = `
_fleetcall() {
  local kind word rest
  COMPREPLY=()
  {
    read -r kind
    while IFS=$'\\t' read -r word rest; do COMPREPLY+=("$word"); done
  } < <(command "\${1/#\\~\\//$HOME/}" __complete "\${COMP_LINE:0:COMP_POINT}" "$2" 2>/dev/null)
  if [[ $kind == files ]]; then
    compopt -o default 2>/dev/null
  elif [[ \${#COMPREPLY[@]} == 1 && \${COMPREPLY[0]} == *= ]]; then
    compopt -o nospace 2>/dev/null
  fi
  return 0
}
complete -F _fleetcall fleetcall
`;

const ZSH = `
#compdef fleetcall
_fleetcall() {
  local -a lines whole keys
  local line word program=\${(Q)words[1]}
  local typed="\${(j: :)words[1,CURRENT-1]} $PREFIX"
  lines=("\${(@f)$(command "\${program/#\\~\\//$HOME/}" __complete "$typed" 2>/dev/null)}")
  if [[ $lines[1] == files ]]; then
    compset -P '--*='
    _files
    return
  fi
  for line in "\${(@)lines[2,-1]}"; do
    word=\${line%%$'\\t'*}
    if [[ $word == *= ]]; then
      keys+=("$word")
    elif [[ $word == "$line" ]]; then
      whole+=("\${word//:/\\\\:}")
    else
      whole+=("\${word//:/\\\\:}:\${line#*$'\\t'}")
    fi
  done
  _describe fleetcall whole -- keys -S ''
}
# From a file on fpath, this is the first completion itself.
if [[ $funcstack[1] == _fleetcall ]]; then _fleetcall "$@"; else compdef _fleetcall fleetcall; fi
`;

const FISH = `
function __fleetcall_complete
    set -l program (string replace -r '^~/' "$HOME/" -- (commandline -opc)[1])
    command -q $program; or return
    set -l lines (command $program __complete (commandline -pc | string collect) 2>/dev/null)
    if test "$lines[1]" = files
        __fish_complete_path (commandline -ct)
    else if set -q lines[2]
        printf '%s\\n' $lines[2..-1]
    end
end
complete -c fleetcall -e
complete -c fleetcall -f -a '(__fleetcall_complete)'
`;

export const SCRIPTS = { bash: BASH, zsh: ZSH, fish: FISH };
