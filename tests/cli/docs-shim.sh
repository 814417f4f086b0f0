#!/bin/bash
# Stands in for wbgen in the manual's commands: aims each at the test's server, and keeps it brief.
words=() last=
for word; do
  case $last,$word in
    --duration,* | --warmup,* | --hold,*) word=200ms ;;
    --targets,*) echo "$TEST_TARGET" >"$word" ;;
    --arrival,on:*) word=on:100ms,off:100ms ;;
    --listen,*) word=0 ;;
    *,filer*:/* | *,old:/* | *,new:/* | *,nfs://*) word=$TEST_TARGET ;;
  esac
  words+=("$word") last=$word
done
add() { [[ " ${words[*]} " == *" $1 "* ]] || words+=("$@"); }
case "$*" in
  *--dry-run* | *--command* | --resume* | "compare "*.json*) ;;
  # The test's server has no tree to load, keeps no data, and has no TLS or layouts.
  *--existing* | *--verify* | *filer*--tls* | *filer*--pnfs* | failover*) add --dry-run ;;
  verify*) add --help ;;
  job*--print*) ;;
  job*)
    # A dry run writes no page.
    mapfile -t words < <(printf '%s\n' "${words[@]}" | sed '/^--html$/,+1d; /^--json$/,+1d')
    add --dry-run
    ;;
  metadata*) add --dry-run ;;
  serve*)
    rm -f greeting
    "$REAL_WBGEN" "${words[@]}" >greeting &
    until [[ -s greeting ]] || ! kill -0 $!; do sleep 0.05; done
    kill $!
    wait $!
    exit
    ;;
  "study scale"*)
    # It cannot finish, so the finished result that later commands read must stay.
    add --fill sparse
    add --budget 1s
    words=("${words[@]/%a.json/unfinished.json}")
    ;;
  "study surface"* | compare*)
    add --files 20
    add --fill sparse
    add --budget 1s
    ;;
  peak* | curve*)
    add --files 20
    add --fill sparse
    add --hold 200ms
    [[ $* == *--to*--duration* ]] || add --budget 400ms
    ;;
  run* | --rate* | filer*)
    add --files 20
    add --fill sparse
    [[ $* == *--duration* ]] || add --budget 400ms
    ;;
esac
"$REAL_WBGEN" "${words[@]}"
# 3 is a verdict on this busy machine, not a fault in the command.
code=$?
exit $((code == 3 ? 0 : code))
