/* The lifted scheme's energy on the cells. Each step names its twin in terms/.

   A `vec` holds the components of the displacement side by side. A slot's traces are DIM of them
   for the mean gradient g, and then the moments of the jump. */

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define FACETS (DIM + 1)
#define MOMENTS (DIM == 2 ? 1 : 3)
#define WIDTH (DIM + MOMENTS)
#define TRACES (FACETS * WIDTH)
#define EACH(i, count) _Pragma("GCC unroll 6") for (int i = 0; i < (count); i++)
/* The laws are symmetric in a strain's two indices, so one product serves both entries. The
   tangent of a turned body is not, and gets a second product for the difference. */
#define PAIR(a, m, l) (m == l ? a[m][l] : a[m][l] + a[l][m])

typedef double vec __attribute__((vector_size(32), aligned(8)));
typedef vec Traces[FACETS][WIDTH];

/* These mirror the arrays of stiffness.py. */
typedef struct {
    double volume, gradients[FACETS][DIM];
    double shares[FACETS];    /* the cell's share of the jump, with the sign of the slot's normal */
    double reaches[FACETS];   /* Gamma = g + reach * (sum of the moments) * gradient */
    double penalties[FACETS]; /* the cell's part of |F| p_F */
    double slivers[FACETS];   /* the volume of each facet's sliver, over the cell's true volume */
    double elastic_factor, gradient_factor; /* which multiply C and D */
    double excess, gradient_excess;
    int32_t slots[FACETS], elastic, gradient; /* the last two choose C and D */
    int8_t moment[FACETS][FACETS]; /* which moment of facet f belongs to vertex v */
    int8_t is_turned;
} Cell;

typedef vec Elastic[DIM][DIM][DIM];            /* C_ijlm at [m][l][j][i] */
typedef vec Gradient[DIM][DIM][DIM][DIM][DIM]; /* D_ijklmn at [m][n][l][j][k][i] */

typedef struct {
    const Elastic *C;
    const Gradient *D;
    const double (*jump_gram)[MOMENTS];
} Laws;

static inline int has_slivers(const Cell *cell)
{
    int any = 0;
    EACH(f, FACETS) any |= cell->slivers[f] != 0;
    return any;
}

/* Add the constant of Lifting._centring to the moments of the cell gradient. */
static void centre(const Cell *cell, Traces t, double scale, vec means[FACETS][DIM])
{
    EACH(j, DIM) {
        vec mean = {0}, constant = {0};
        EACH(v, FACETS) mean += means[v][j] / scale;
        EACH(f, FACETS) {
            vec gamma = t[f][j];
            EACH(m, MOMENTS) gamma += cell->reaches[f] * cell->gradients[f][j] * t[f][DIM + m];
            constant += cell->slivers[f] * (gamma - mean);
        }
        EACH(v, FACETS) means[v][j] += scale / FACETS * constant;
    }
}

/* The transpose of `centre`. */
static void centre_forces(const Cell *cell, double scale, vec stresses[FACETS][DIM], Traces forces)
{
    EACH(j, DIM) {
        vec on_constant = {0};
        EACH(v, FACETS) on_constant += scale / FACETS * stresses[v][j];
        EACH(f, FACETS) {
            vec on_gamma = cell->slivers[f] * on_constant;
            vec on_jump = cell->reaches[f] * cell->gradients[f][j] * on_gamma;
            forces[f][j] += on_gamma;
            EACH(m, MOMENTS) forces[f][DIM + m] += on_jump;
            EACH(v, FACETS) stresses[v][j] -= on_gamma / scale;
        }
    }
}

/* (C e, e) of the cell strain: Lifting.cell_gradient and terms/elasticity.py. */
static inline void add_elastic_forces(const Cell *cell, const Elastic C, Traces t, Traces forces)
{
    /* means[v] is the mean of lambda_v (grad u - R), times (d + 1)(d + 2). */
    const double scale = FACETS * (DIM + 2);
    vec means[FACETS][DIM], sums[DIM], stresses[FACETS][DIM];
    EACH(j, DIM) {
        vec all = {0};
        EACH(f, FACETS) all += t[f][j];
        EACH(v, FACETS) means[v][j] = 2 * all - DIM * t[v][j];
    }
    EACH(f, FACETS) EACH(v, FACETS) if (v != f) {
        vec jump = scale * MOMENTS * cell->shares[f] * t[f][DIM + cell->moment[f][v]];
        EACH(j, DIM) means[v][j] += cell->gradients[f][j] * jump;
    }
    const int is_curved = has_slivers(cell);
    if (is_curved) centre(cell, t, scale, means);
    EACH(j, DIM) {
        sums[j] = (vec){0};
        EACH(v, FACETS) sums[j] += means[v][j];
    }
    const double weight = cell->elastic_factor * cell->volume / scale;
    EACH(v, FACETS) {
        EACH(j, DIM) stresses[v][j] = (vec){0};
        vec values[DIM]; /* the inverse mass matrix gives those at the vertex */
        EACH(m, DIM) values[m] = weight * (means[v][m] - sums[m] * (1.0 / (DIM + 2)));
        EACH(m, DIM) EACH(l, m + 1) EACH(j, DIM)
            stresses[v][j] += PAIR(values, m, l) * C[m][l][j];
        if (cell->is_turned) EACH(m, DIM) EACH(l, m) EACH(j, DIM)
            stresses[v][j] += values[l][m] * (C[l][m][j] - C[m][l][j]);
    }
    /* The same steps, transposed. */
    if (is_curved) centre_forces(cell, scale, stresses, forces);
    EACH(j, DIM) {
        vec all = {0};
        EACH(v, FACETS) all += stresses[v][j];
        EACH(f, FACETS) forces[f][j] += 2 * all - DIM * stresses[f][j];
    }
    EACH(f, FACETS) EACH(v, FACETS) if (v != f) {
        vec traction = {0};
        EACH(j, DIM) traction += cell->gradients[f][j] * stresses[v][j];
        forces[f][DIM + cell->moment[f][v]] += scale * MOMENTS * cell->shares[f] * traction;
    }
}

/* (D grad e, grad e) and the excess on tr e: terms/gradient.py and rubber/compression.py. */
static inline void add_gradient_forces(const Cell *cell, const Gradient D, Traces t, Traces forces)
{
    vec gamma[FACETS][DIM], on_gamma[FACETS][DIM] = {0}, double_stress[DIM][DIM] = {0};
    EACH(f, FACETS) {
        vec jump = {0};
        EACH(m, MOMENTS) jump += t[f][DIM + m];
        EACH(j, DIM) gamma[f][j] = t[f][j] + cell->reaches[f] * cell->gradients[f][j] * jump;
    }
    if (cell->gradient_factor || cell->gradient_excess) {
        EACH(n, DIM) {
            vec hessian[DIM] = {0};
            EACH(m, DIM) EACH(f, FACETS)
                hessian[m] += DIM * DIM * cell->volume * cell->gradients[f][n] * gamma[f][m];
            if (cell->gradient_excess) {
                double slope = 0;
                EACH(m, DIM) slope += hessian[m][m];
                EACH(j, DIM) double_stress[j][n][j] += cell->gradient_excess * slope;
            }
            EACH(m, DIM) hessian[m] *= cell->gradient_factor;
            EACH(m, DIM) EACH(l, m + 1) EACH(j, DIM) EACH(k, DIM)
                double_stress[j][k] += PAIR(hessian, m, l) * D[m][n][l][j][k];
            if (cell->is_turned) EACH(m, DIM) EACH(l, m) EACH(j, DIM) EACH(k, DIM)
                double_stress[j][k] += hessian[l][m] * (D[l][n][m][j][k] - D[m][n][l][j][k]);
        }
        EACH(f, FACETS) EACH(j, DIM) EACH(k, DIM)
            on_gamma[f][j] += cell->gradients[f][k] * double_stress[j][k];
    }
    if (cell->excess) { /* Crouzeix and Raviart's mass matrix is (d^2 I + 2 - d)/((d + 1)(d + 2)) */
        double theta[FACETS] = {0}, all = 0;
        EACH(f, FACETS) EACH(j, DIM) theta[f] += gamma[f][j][j];
        EACH(f, FACETS) all += theta[f];
        double constant = 0, whole = 0; /* as in TrueBody.centred */
        EACH(f, FACETS) constant += cell->slivers[f] * (theta[f] - all / FACETS);
        EACH(f, FACETS) whole += cell->slivers[f];
        double modulus = cell->excess * cell->volume, mean = all / FACETS + constant;
        EACH(f, FACETS) {
            double moment = (DIM * DIM * theta[f] + (2 - DIM) * all) / (FACETS * (DIM + 2));
            moment += constant / FACETS + (cell->slivers[f] - whole / FACETS) * mean;
            EACH(j, DIM) on_gamma[f][j][j] += modulus * moment;
        }
    }
    EACH(f, FACETS) {
        vec on_jump = {0};
        EACH(j, DIM) {
            forces[f][j] += on_gamma[f][j];
            on_jump += cell->gradients[f][j] * on_gamma[f][j];
        }
        EACH(m, MOMENTS) forces[f][DIM + m] += cell->reaches[f] * on_jump;
    }
}

/* The derivative of one cell's energy with respect to its traces. */
static void cell_forces(const Cell *restrict cell, const Laws *restrict laws,
                        vec t[restrict FACETS][WIDTH], vec forces[restrict FACETS][WIDTH])
{
    EACH(f, FACETS) {
        EACH(j, DIM) forces[f][j] = (vec){0};
        EACH(m, MOMENTS) { /* the penalty on the jumps */
            vec weighted = {0};
            EACH(n, MOMENTS) weighted += laws->jump_gram[m][n] * t[f][DIM + n];
            forces[f][DIM + m] = cell->penalties[f] * weighted;
        }
    }
    if (cell->elastic_factor) add_elastic_forces(cell, laws->C[cell->elastic], t, forces);
    if (cell->gradient_factor || cell->excess)
        add_gradient_forces(cell, laws->D[cell->gradient], t, forces);
}

void trace_forces(int num_cells, const Cell *cells, const Elastic *C, const Gradient *D,
                  const double (*jump_gram)[MOMENTS], vec (*traces)[WIDTH], vec (*forces)[WIDTH])
{
    const Laws laws = {C, D, jump_gram};
    Traces own, result;
    for (const Cell *cell = cells; cell < cells + num_cells; cell++) {
        const Cell *next = cell + (cell + 1 < cells + num_cells);
        EACH(f, FACETS) for (int k = 0; k < WIDTH; k += 2) {
            __builtin_prefetch(&traces[next->slots[f]][k]);
            __builtin_prefetch(&forces[next->slots[f]][k]);
        }
        EACH(f, FACETS) EACH(k, WIDTH) own[f][k] = traces[cell->slots[f]][k];
        cell_forces(cell, &laws, own, result);
        EACH(f, FACETS) EACH(k, WIDTH) forces[cell->slots[f]][k] += result[f][k];
    }
}

/* traces = X x, for a scalar matrix X whose rows come in threes. `padded` is scratch space. */
void to_traces(int num_triples, const int *pointers, const int *columns, const double (*X)[3],
               int num_unknowns, const double (*x)[DIM], vec *padded, vec (*traces)[3])
{
    for (int a = 0; a < num_unknowns; a++) {
        vec value = {0};
        EACH(i, DIM) value[i] = x[a][i];
        padded[a] = value;
    }
    for (int row = 0; row < num_triples; row++) {
        vec sums[3] = {0};
        for (int e = pointers[row]; e < pointers[row + 1]; e++)
            EACH(k, 3) sums[k] += X[e][k] * padded[columns[e]];
        EACH(k, 3) traces[row][k] = sums[k];
    }
}

/* y = X^T forces, which are left zero. */
void from_traces(int num_triples, const int *pointers, const int *columns, const double (*X)[3],
                 int num_unknowns, double (*y)[DIM], vec *padded, vec (*forces)[3])
{
    memset(padded, 0, num_unknowns * sizeof(vec));
    for (int row = 0; row < num_triples; row++) {
        vec a = forces[row][0], b = forces[row][1], c = forces[row][2];
        EACH(k, 3) forces[row][k] = (vec){0};
        for (int e = pointers[row]; e < pointers[row + 1]; e++)
            padded[columns[e]] += X[e][0] * a + X[e][1] * b + X[e][2] * c;
    }
    for (int a = 0; a < num_unknowns; a++) EACH(i, DIM) y[a][i] = padded[a][i];
}

/* What one unknown does in one cell. */
typedef struct {
    int unknown, is_mixed;
    double scalar[TRACES];    /* its traces, in each component alike */
    vec mixed[DIM][TRACES];   /* what each of its components adds to those, if it is mixed */
    vec forces[DIM][TRACES];  /* the forces that each of its components meets */
} Column;

static Column *column_of(int unknown, int *places, Column *list, int *count)
{
    if (places[unknown] < 0) {
        Column *new = list + (places[unknown] = (*count)++);
        new->unknown = unknown;
        new->is_mixed = 0;
        memset(new->scalar, 0, sizeof new->scalar);
    }
    return list + places[unknown];
}

/* block[i][j] += (traces of component i of a) . (forces of component j of b) */
static inline void add_block(const Column *a, const Column *b, double block[DIM][DIM])
{
    vec sums[DIM] = {0};
    for (int r = 0; r < TRACES; r++) EACH(j, DIM) sums[j] += a->scalar[r] * b->forces[j][r];
    EACH(i, DIM) EACH(j, DIM) block[i][j] += sums[j][i];
    if (a->is_mixed) EACH(i, DIM) EACH(j, DIM) {
        vec sum = {0};
        for (int r = 0; r < TRACES; r++) sum += a->mixed[i][r] * b->forces[j][r];
        EACH(l, DIM) block[i][j] += sum[l];
    }
}

/* Add the cells' part of the matrix to the blocks of a pattern, and drop all other entries.

   The traces are X x + Y x. X is as above, and Y mixes the components: it has a row for each entry
   of a vec and a column for each component. `most` bounds the unknowns of a cell, and `places` is
   scratch space full of -1. */
void add_entries(int num_cells, const Cell *cells, const Elastic *C, const Gradient *D,
                 const double (*jump_gram)[MOMENTS], const int *x_pointers,
                 const int *x_columns, const double (*X)[3], const int *y_pointers,
                 const int *y_columns, const double *Y, int most, int *places, const int *pointers,
                 const int *columns, double (*blocks)[DIM][DIM])
{
    const Laws laws = {C, D, jump_gram};
    Column *list = malloc(most * sizeof(Column));
    for (const Cell *cell = cells; cell < cells + num_cells; cell++) {
        int count = 0;
        for (int r = 0; r < TRACES; r++) {
            int row = WIDTH * cell->slots[r / WIDTH] + r % WIDTH;
            if (r % 3 == 0)
                for (int e = x_pointers[row / 3]; e < x_pointers[row / 3 + 1]; e++)
                    memcpy(column_of(x_columns[e], places, list, &count)->scalar + r, X[e],
                           sizeof X[e]);
            EACH(l, DIM) for (int e = y_pointers[4 * row + l]; e < y_pointers[4 * row + l + 1]; e++) {
                Column *own = column_of(y_columns[e] / DIM, places, list, &count);
                if (!own->is_mixed++) memset(own->mixed, 0, sizeof own->mixed);
                own->mixed[y_columns[e] % DIM][r][l] = Y[e];
            }
        }
        for (Column *own = list; own < list + count; own++) EACH(i, DIM) {
            vec t[TRACES], unit = {0};
            unit[i] = 1;
            for (int r = 0; r < TRACES; r++) t[r] = own->scalar[r] * unit;
            if (own->is_mixed) for (int r = 0; r < TRACES; r++) t[r] += own->mixed[i][r];
            cell_forces(cell, &laws, (void *)t, (void *)own->forces[i]);
        }
        for (Column *own = list; own < list + count; own++)
            for (int e = pointers[own->unknown]; e < pointers[own->unknown + 1]; e++)
                if (places[columns[e]] >= 0) add_block(own, list + places[columns[e]], blocks[e]);
        for (Column *own = list; own < list + count; own++) places[own->unknown] = -1;
    }
    free(list);
}
