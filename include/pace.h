/* The pace of a run: whether its rate so far will bring it to its goal in time.
 *
 * Each doubling of the epochs gains some digits. Under linear convergence that gain doubles too.
 * On an ill-conditioned system it stays the same for long. So the forecast lets the gain grow as it
 * did over the last two doublings. */
#ifndef TKGK_PACE_H
#define TKGK_PACE_H

#include <math.h>
#include <stdint.h>

#define TKGK_CHANCE 1 /* a gain of this much, in the logarithm, may be the residual's jitter */

typedef struct {
    double first_check; /* no verdict comes before this epoch */
    double horizon;     /* the most further epochs that are worth it */
    double mark;        /* the epoch of the next look */
    double least;       /* the least squared residual so far */
    double nearest;     /* and the least shortfall */
    double marks[2];    /* the logarithm of `least` at the last two looks, the older first */
} tkgk_pace;

static inline void tkgk_pace_start(tkgk_pace *p, double first_check, double horizon)
{
    p->first_check = first_check;
    p->horizon = horizon;
    p->mark = first_check / 4;
    p->least = p->nearest = p->marks[0] = p->marks[1] = INFINITY;
}

/* For a run that has had some epochs already. It gets three looks before a verdict, as any does. */
static inline void tkgk_pace_resume(tkgk_pace *p, int64_t epoch)
{
    p->mark = fmax(p->mark, 0.5 * (double)epoch);
    p->first_check = 4 * p->mark;
}

/* `shortfall` is the factor by which the squared `residual` misses the goal at this epoch. */
static inline int tkgk_pace_too_slow(tkgk_pace *p, int64_t epoch, double residual,
                                     double shortfall)
{
    p->least = fmin(p->least, residual);
    p->nearest = fmin(p->nearest, shortfall);
    if (epoch < p->mark || p->horizon == INFINITY)
        return 0;
    const double level = log(p->least);
    double left = log(p->nearest), gain = p->marks[1] - level;
    double reach = (double)epoch;
    const double before = p->marks[0] - p->marks[1];
    const double growth = fmin(2, fmax(1, (gain + TKGK_CHANCE) / (before + TKGK_CHANCE)));
    p->marks[0] = p->marks[1];
    p->marks[1] = level;
    p->mark *= 2;
    if (epoch < p->first_check || !(left > 0))
        return 0;
    for (; reach <= epoch + p->horizon; reach *= 2) {
        gain *= growth;
        if (gain >= left)
            return reach * (1 + left / gain) > epoch + p->horizon;
        left -= gain;
    }
    return 1;
}

#endif
