/* The guard: it watches rho from epoch to epoch, and says when a run needs help.
 *
 * On a consistent system the error never rises, but rho may rise by the square of the condition
 * number, or rest for long. So neither growth nor rest proves that there is no solution: they
 * only call for a probe, a short run of symmetric sweeps on a copy. That is conjugate gradients,
 * which converges if a solution exists and grows without bound if none does. */
#ifndef TKGK_GUARD_H
#define TKGK_GUARD_H

#include <math.h>
#include <stdint.h>

typedef enum {
    TKGK_GO_ON,
    TKGK_KEEP,    /* go on, and keep this iterate: it is the best so far */
    TKGK_RESTING, /* no gain for a while: probe if the run also goes round in circles */
    TKGK_PROBE,
    TKGK_RESTART, /* go back to the best iterate and clear the basis */
    TKGK_STALL
} tkgk_verdict;

#define TKGK_GAIN 0.99        /* rho must fall by this factor to count as a gain */
#define TKGK_FLOOR_GROWTH 1e2 /* growth that ends a run at rounding level */
#define TKGK_GROWTH 1e4       /* growth that calls for a probe */
#define TKGK_BLOW_UP 1e14     /* growth that no condition number below 1e7 explains */
#define TKGK_RUNAWAY 1e-6     /* over eps^2: growth that no solvable system explains */
#define TKGK_PATIENCE 25      /* epochs without gain before the first question */
#define TKGK_REST 0.5         /* of its epochs: a slow run may rest for long after a lucky rho */
#define TKGK_NEAR 1e-3        /* of rho at zero: an iterate this good has most of the solution */
#define TKGK_DETOUR 1.5       /* of ||X||^2: steps that lead to a solution claim about 1 of it */

typedef struct {
    double best;         /* the least rho so far */
    double peak;         /* the most that it has grown by since then */
    double claimed;      /* the fall in squared error that the steps since then have claimed */
    double floor, deep;  /* rho at rounding level, and near it, for the best iterate */
    double growth;       /* the growth that calls for the next probe */
    double floor_growth; /* the growth that ends a run at rounding level */
    double floor_rest;   /* the rest that does so, over that of sweeps */
    double cleared;      /* a probe has shown that rho can fall this far */
    double at_restart;   /* best, at the last restart */
    int64_t age, patience;
    int probing;         /* this run is itself a probe */
} tkgk_guard;

static inline void tkgk_guard_start(tkgk_guard *g, int probing)
{
    g->best = g->cleared = g->at_restart = INFINITY;
    g->peak = g->claimed = g->floor = g->deep = 0;
    g->growth = TKGK_GROWTH;
    g->floor_growth = TKGK_FLOOR_GROWTH;
    g->floor_rest = 1;
    g->age = 0;
    g->patience = TKGK_PATIENCE;
    g->probing = probing;
}

/* For a run that cannot go on from where it is. It may start again only if the last time gained. */
static inline tkgk_verdict tkgk_guard_restart(tkgk_guard *g)
{
    if (!(g->best < 0.5 * g->at_restart))
        return TKGK_STALL;
    g->at_restart = g->best;
    g->claimed = 0;
    g->age = 0;
    return TKGK_RESTART;
}

/* Judge an iterate by its rho. `stuck` says that no step can be taken from it, and `falling` that
 * its error is known to fall, so that only rounding ends the run. `floor` is the rho that rounding
 * alone can give at this iterate. With an `eps` of zero, no growth counts as a runaway. */
static inline tkgk_verdict tkgk_guard_judge(tkgk_guard *g, int64_t epoch, double rho, int stuck,
                                            int falling, double floor, double eps)
{
    const int gained = rho < TKGK_GAIN * g->best;
    if (gained) {
        g->best = rho;
        g->peak = g->claimed = 0;
        g->age = 0;
        g->floor = floor;
        g->deep = 1e4 * g->floor;
        return stuck ? TKGK_STALL : TKGK_KEEP;
    }
    g->age++;
    g->peak = fmax(g->peak, rho / g->best);
    const int runaway = stuck || !(rho <= fmax(TKGK_BLOW_UP, TKGK_RUNAWAY / (eps * eps)) * g->best);
    if (g->probing)
        return runaway ? TKGK_STALL : TKGK_GO_ON;
    if (g->best <= g->floor) {
        const int has_rested = (double)g->age > g->floor_rest * (double)(10 + epoch / 8);
        return runaway || has_rested || rho > g->floor_growth * g->best ? TKGK_STALL : TKGK_GO_ON;
    }
    if (falling && !stuck)
        return TKGK_GO_ON;
    if (runaway || (g->best <= g->deep && rho > fmax(TKGK_GROWTH, g->floor_growth) * g->best))
        return tkgk_guard_restart(g);
    if (g->best > 1e2 * g->cleared)
        return TKGK_GO_ON;
    if (rho > g->growth * g->best) {
        g->growth *= TKGK_GROWTH;
        return TKGK_PROBE;
    }
    const int is_long = g->age >= TKGK_REST * (double)(epoch - 4 * TKGK_PATIENCE);
    return is_long && g->age % g->patience == 0 ? TKGK_RESTING : TKGK_GO_ON;
}

/* Whether rho has grown, and not come back, by more than a condition number of 1e7 explains, or in
 * single precision 1e5. */
static inline int tkgk_guard_blown_up(const tkgk_guard *g, double eps)
{
    return g->peak > fmin(TKGK_BLOW_UP, 1e-4 / (eps * eps));
}

/* Steps that really shorten the error lead somewhere. `moved` is the squared distance from the
 * best iterate. */
static inline int tkgk_guard_circling(const tkgk_guard *g, double moved)
{
    return moved < 0.2 * g->claimed;
}

/* Whether noise has thrown a run that was near its end further than any solution explains. Rounding
 * grows with the steps, and stays in the null space when the run comes back. Each sign alone is
 * also seen in healthy runs. `cold_rho` is about rho at zero, and `moved` about ||X - X0||^2. */
static inline int tkgk_guard_thrown_off(const tkgk_guard *g, double cold_rho, double moved)
{
    return !g->probing && g->best < TKGK_NEAR * cold_rho && g->peak > TKGK_GROWTH
           && g->claimed > TKGK_DETOUR * moved;
}

/* A probe brought rho down to `reached`, and did not run away. */
static inline void tkgk_guard_acquit(tkgk_guard *g, double reached)
{
    g->cleared = fmin(g->cleared, reached);
    if (g->patience < INT32_MAX) /* else it would wrap round to zero */
        g->patience *= 2;
}

#endif
