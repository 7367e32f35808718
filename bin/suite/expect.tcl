# Puts an expect script on guest time, and then runs it: expect -f expect.tcl SCRIPT ARGUMENT...
#
# While xv6-qemu runs, the commands expect, send and sleep drive it in lockstep. src/qemu-compat/lockstep.ts describes the
# protocol, and src/grader/suite/channel.ts the lines that go to descriptor 3.

namespace eval xv6 {
  # The connection to the machine, and the spawn id of the process that started it.
  variable link {} owner {}
  # The process that was spawned last, until it has started a machine.
  variable starting {}
  variable keys {} now 0 isBlocked 0 restarts 0
  variable password [format %x%x [expr {int(rand() * 1e9)}] [pid]]
  variable listener [socket -server xv6::accept -myaddr 127.0.0.1 0]
  set ::env(XV6_QEMU_LOCKSTEP) [lindex [fconfigure $listener -sockname] 2]:$password
}

proc xv6::report {line} {
  catch {exec sh -c {cat >&3} << "- $line\n"}
}

proc xv6::accept {channel address port} {
  variable password
  fconfigure $channel -translation binary
  if {[gets $channel] ne $password} { return [::close $channel] }
  variable link $channel
  variable owner $::xv6::starting
  variable starting {}
  report {{"kind":"boot"}}
}

proc xv6::command {name nanoseconds} {
  variable link
  variable keys
  binary scan [encoding convertto $keys] H* hex
  set keys {}
  set answer {}
  catch {
    puts $link "$name $nanoseconds [expr {$hex eq {} ? {-} : {}}]$hex -"
    flush $link
    set answer [gets $link]
  }
  lassign $answer elapsed gdb record
  if {$answer ne {}} { incr ::xv6::now [expr {round($elapsed)}] }
  if {$record eq "-"} return
  catch {::close $link}
  set link {}
  if {$answer eq {}} { set record null } else { set record [encoding convertfrom [binary format H* $record]] }
  report "{\"kind\":\"halt\",\"record\":$record}"
}

proc xv6::quit {} {
  if {$::xv6::link ne {}} { command quit 0 }
}

# Returns a variable as expect's own commands would find it from the script's frame: there, or else globally.
proc xv6::lookUp {name} {
  upvar 2 $name local
  if {[info exists local]} { return $local }
  if {[info exists ::$name]} { return [set ::$name] }
}

proc xv6::isBraced {words} {
  expr {[llength $words] == 1 && [regexp {^[ \t\r]*\n\s*\S} [lindex $words 0]]}
}

# Returns the script's patterns and actions, after `extra` and with this timeout.
proc xv6::withTimeout {words seconds extra} {
  if {[isBraced $words]} {
    return [list "\n-timeout $seconds $extra\n[regsub {^\s*-timeout\s+\S+} [lindex $words 0] {}]"]
  }
  set at [lsearch -exact $words -timeout]
  if {$at >= 0} { set words [lreplace $words $at $at+1] }
  return [list -timeout $seconds {*}$extra {*}$words]
}

proc xv6::expect {args} {
  variable isBlocked
  set seconds [lookUp timeout]
  set words $args
  if {[isBraced $args]} { regexp {^\s*-timeout\s+(\S+)} [lindex $args 0] -> given } else {
    set at [lsearch -exact $args -timeout]
    if {$at >= 0} { set given [list [lindex $args $at+1]] }
  }
  if {[info exists given]} { set seconds [uplevel 1 "lindex \[list $given\] 0"] }
  # A script that would wait for ever gets the assignment's limit, and the machine is then turned off.
  set isEndless [expr {$seconds < 0}]
  if {$isEndless} { set seconds $::env(XV6_SUITE_TIMEOUT) }
  set restarts -1

  while {$::xv6::link ne {} || $::xv6::starting ne {}} {
    if {$restarts != $::xv6::restarts} {
      set restarts $::xv6::restarts
      set deadline [expr {$::xv6::now + round($seconds * 1e9)}]
    }
    # This lets expect match all that has been printed, and wait for nothing. It may skip its read as a second turns.
    set second [clock seconds]
    set code [catch {uplevel 1 exp_expect [withTimeout $args 0 {timeout {set ::xv6::isBlocked 1}}]} result options]
    if {!$isBlocked} { return -options [dict replace $options -level [expr {[dict get $options -level] + 1}]] $result }
    set isBlocked 0
    if {$second != [clock seconds] || $restarts != $::xv6::restarts} continue

    if {$::xv6::link eq {}} {
      after 20 {set ::xv6::tick 1}
      vwait ::xv6::tick
    } elseif {$::xv6::now < $deadline} {
      command step [expr {$deadline - $::xv6::now}]
    } elseif {$isEndless} {
      quit
    } else {
      tailcall exp_expect {*}[withTimeout $args 0 {}]
    }
  }
  # A machine that has ended is about to close its terminal, however slow the host is.
  if {[lookUp spawn_id] eq $::xv6::owner} { set args [withTimeout $args -1 {}] }
  tailcall exp_expect {*}$args
}

proc xv6::spawn {args} {
  quit
  set pid [uplevel 1 exp_spawn $args]
  # Any other program runs on the host, and keeps its clock.
  if {[regexp {make|qemu|\.sh\M} $args]} { variable starting [lookUp spawn_id] }
  return $pid
}

proc xv6::send {args} {
  if {$::xv6::link eq {} || [lookUp spawn_id] ne $::xv6::owner} { tailcall xv6::realSend {*}$args }
  append ::xv6::keys [lindex $args end]
  return
}

proc xv6::sleep {seconds} {
  if {$::xv6::link eq {}} { tailcall exp_sleep $seconds }
  command sleep [expr {round($seconds * 1e9)}]
}

rename exp_send xv6::realSend
rename expect exp_expect
foreach name {expect spawn send sleep} { interp alias {} $name {} xv6::$name }
interp alias {} exp_send {} xv6::send
trace add execution exp_continue enter {apply {{call op} { if {[llength $call] == 1} { incr ::xv6::restarts } }}}
trace add execution wait enter {apply {args xv6::quit}}
exit -onexit xv6::quit

set argv [lassign $argv argv0]
set argc [llength $argv]
source $argv0
