package main

// Go's monitor thread wakes every 20 µs while a program works in short bursts, as a validator does, and
// took a fifth of the node's CPU. A timer slack lets Linux end any sleep up to 0.5 ms late. A thread inherits
// it, so it is set before the runtime starts. Without a C compiler this file is left out.

/*
#include <sys/prctl.h>

__attribute__((constructor)) static void relax_timers(void) { prctl(PR_SET_TIMERSLACK, 500000UL); }
*/
import "C"
