#!/bin/sh
# Stands in for systemctl or loginctl, whichever it is called. It notes each call in $HOME/calls, and starts nothing.
tool=${0##*/}
echo "$tool $*" >>"$HOME/calls"
if [ "$STAND_IN_FAILS" = "$tool" ]; then
  echo "$tool is out of order" >&2
  exit 1
fi

case " $* " in
*" restart "*) printf 'ActiveState=active\nSubState=running\nUnitFileState=enabled\n' >"$HOME/state" ;;
*" disable "*) rm -f "$HOME/state" ;;
*" show "*) cat "$HOME/state" 2>/dev/null || printf 'ActiveState=inactive\nSubState=dead\n' ;;
esac
