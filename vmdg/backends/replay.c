/* Replays recorded steps, so that a small run spends its time in kernels and not in Python.
   `real` is defined ahead of this text. */
typedef long long i64;

typedef struct {
    void (*function)(const void *arguments, int, int, int);
    const void *arguments;
    i64 sizes[3];
} Call;

typedef struct {
    i64 first, stop;    /* its span of the calls */
    i64 next;           /* the step that follows it */
    const real *fields; /* of its solution */
} Step;

/* Holds if size * (a part's size) + error * (that of its error) + constant >= 0. */
typedef struct {
    double part, size, error, constant;
} Condition;

typedef struct {
    const Call *calls;
    const Step *steps;
    const Condition *conditions;
    i64 condition_count;
    const real *squares;     /* [part][cell][size, error], as the kernels leave them */
    const double *fractions; /* of the volume, in each cell */
    i64 cells;
    i64 field_count, components;
    i64 zero_components;     /* a bit for each one that must stay zero */
    i64 done;
} Replay;

static int holds(const Replay *r, const Condition *c) {
    const real *squares = r->squares + 2 * (i64)c->part * r->cells;
    double size = 0, error = 0;
    for (i64 cell = 0; cell < r->cells; cell++) {
        size += r->fractions[cell] * squares[2 * cell];
        error += r->fractions[cell] * squares[2 * cell + 1];
    }
    return c->size * __builtin_sqrt(size) + c->error * __builtin_sqrt(error) + c->constant >= 0;
}

static int is_quiet(const Replay *r, const Step *step) {
    for (i64 n = 0; n < r->condition_count; n++)
        if (!holds(r, r->conditions + n)) return 0;
    for (i64 k = 0; k < r->components; k++)
        for (i64 n = k; r->zero_components >> k & 1 && n < r->field_count; n += r->components)
            if (step->fields[n] != 0) return 0;
    return 1;
}

/* Takes `count` steps, or stops at the first that is not quiet, which it does not count. */
void replay(Replay *r, i64 count) {
    for (const Step *step = r->steps; r->done < count; step = r->steps + step->next, r->done++) {
        for (const Call *c = r->calls + step->first; c < r->calls + step->stop; c++)
            c->function(c->arguments, c->sizes[0], c->sizes[1], c->sizes[2]);
        if (!is_quiet(r, step)) return;
    }
}

typedef struct {
    const real *factors, *source;
    real *out;
} Scaling;

void scale_rows(const Scaling *s, int rows, int width, int unused) {
    for (i64 row = 0; row < rows; row++)
        for (i64 k = 0; k < width; k++)
            s->out[row * width + k] = s->factors[k] * s->source[row * width + k];
}
