#include "platform.h"

#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#include <windows.h>

double tkgk_seconds(void)
{
    LARGE_INTEGER now, rate;
    QueryPerformanceCounter(&now);
    QueryPerformanceFrequency(&rate);
    return (double)now.QuadPart / (double)rate.QuadPart;
}

void tkgk_yield(void)
{
    SwitchToThread();
}

int64_t tkgk_fetch_add(int64_t *counter, int64_t amount)
{
    return InterlockedExchangeAdd64(counter, amount);
}
#else
#include <sched.h>
#include <stdatomic.h>
#include <time.h>

double tkgk_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

void tkgk_yield(void)
{
    sched_yield();
}

int64_t tkgk_fetch_add(int64_t *counter, int64_t amount)
{
    return atomic_fetch_add((_Atomic int64_t *)counter, amount);
}
#endif
