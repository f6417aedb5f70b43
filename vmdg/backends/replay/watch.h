/* What must hold after a replayed step. `real` and SHARED are defined ahead of this text. Threads
   that share the work each take every `stride`-th item from their `first`. */
typedef long long i64;

/* Holds if size * (a part's size) + error * (that of its error) + constant >= 0. */
typedef struct {
    double part, size, error, constant;
} Condition;

typedef struct {
    const Condition *conditions;
    i64 condition_count;
    const real *squares;     /* [part][cell][size, error], as the kernels leave them */
    const double *fractions; /* of the volume, in each cell */
    i64 cells;
    i64 field_count, components;
    i64 zero_components;     /* a bit for each one that must stay zero */
} Watch;

SHARED void add_squares(const Watch *w, const Condition *c, i64 first, i64 stride, double *sums) {
    const real *squares = w->squares + 2 * (i64)c->part * w->cells;
    double size = 0, error = 0;
    for (i64 cell = first; cell < w->cells; cell += stride) {
        size += w->fractions[cell] * squares[2 * cell];
        error += w->fractions[cell] * squares[2 * cell + 1];
    }
    sums[0] = size, sums[1] = error;
}

SHARED int holds(const Condition *c, const double *sums) {
    return c->size * sqrt(sums[0]) + c->error * sqrt(sums[1]) + c->constant >= 0;
}

SHARED int zeros_stay(const Watch *w, const real *fields, i64 first, i64 stride) {
    for (i64 k = 0; k < w->components; k++) {
        if (!(w->zero_components >> k & 1)) continue;
        for (i64 n = first * w->components + k; n < w->field_count; n += stride * w->components)
            if (fields[n] != 0) return 0;
    }
    return 1;
}
