/* The little that the core needs from the system: a cache hint, a clock, a counter and a yield. */
#ifndef TKGK_PLATFORM_H
#define TKGK_PLATFORM_H

#include <stdint.h>

/* In platform.c, so that the macros of windows.h, such as `small` and `far`, meet no other code. */
double tkgk_seconds(void);
void tkgk_yield(void);
int64_t tkgk_fetch_add(int64_t *counter, int64_t amount);

static inline void tkgk_prefetch(const char *address)
{
#if defined(__GNUC__) || defined(__clang__)
    __builtin_prefetch(address);
    __builtin_prefetch(address + 64);
#else
    (void)address;
#endif
}

#endif
