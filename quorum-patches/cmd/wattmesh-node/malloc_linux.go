package main

// Pebble takes its cache and buffers from the C library. By default glibc gives each thread a heap of its own and
// keeps freed megabytes in each. Without a C compiler this file is left out.

/*
#include <malloc.h>

__attribute__((constructor)) static void return_memory(void) {
#ifdef __GLIBC__
	mallopt(M_ARENA_MAX, 1);
	mallopt(M_MMAP_THRESHOLD, 128 << 10);
#endif
}
*/
import "C"
