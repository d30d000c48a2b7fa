/* Solves on many small patches of a symmetric matrix of DIM x DIM blocks. See patches.py.

   A patch's matrix is L L^T. What is kept is the triangle W = L^-1 in single precision: however
   that is rounded, W^T W stays symmetric and positive. It is stored in tiles of 4 x 4. */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef double vec __attribute__((vector_size(32), aligned(8)));
typedef float rough_vec __attribute__((vector_size(16), aligned(4)));

static inline int tiles(int size) { return (size + 3) / 4; }

/* The builtin is a single instruction, but GCC has it only from version 9 on. */
#if defined(__clang__) || __GNUC__ >= 9
#define WIDENED(v) __builtin_convertvector(v, vec)
#else
#define WIDENED(v) ((vec){(v)[0], (v)[1], (v)[2], (v)[3]})
#endif

#define EACH_ROW(r) _Pragma("GCC unroll 4") for (int r = 0; r < 4; r++)

/* The lower triangle of one patch's matrix. Its nodes are in rising order. */
static void gather(int count, const int *nodes, const int *pointers, const int *columns,
                   const double (*blocks)[DIM][DIM], double *matrix)
{
    int size = DIM * count;
    memset(matrix, 0, size * size * sizeof(double));
    for (int a = 0; a < count; a++) {
        int entry = pointers[nodes[a]];
        int end = pointers[nodes[a] + 1];
        for (int b = a; b < count; b++) {
            while (entry < end && columns[entry] < nodes[b]) entry++;
            if (entry == end || columns[entry] != nodes[b]) continue;
            for (int i = 0; i < DIM; i++)
                for (int j = 0; j < DIM; j++)
                    matrix[(DIM * b + j) * size + DIM * a + i] = blocks[entry][i][j];
        }
    }
}

/* Replace the lower triangle by L^-1, row after row. `row` is scratch space. */
static void invert_factor(int size, double *matrix, double *row)
{
    for (int i = 0; i < size; i++) {
        double *own = matrix + i * size;
        double pivot = own[i];
        for (int j = 0; j < i; j++) { /* row i of L is W times the matrix's column i */
            double sum = 0;
            for (int k = 0; k <= j; k++) sum += matrix[j * size + k] * own[k];
            row[j] = sum;
            pivot -= sum * sum;
        }
        /* Round-off can eat up a pivot beside a very stiff spring. */
        double inverse = 1 / sqrt(fmax(pivot, 1e-14 * own[i]));
        memset(own, 0, i * sizeof(double));
        for (int j = 0; j < i; j++)
            for (int k = 0; k <= j; k++) own[k] -= inverse * row[j] * matrix[j * size + k];
        own[i] = inverse;
    }
}

/* Fill `factors` with the tiles of each patch's W. No patch has more than `largest` nodes. */
void factor_patches(int num_patches, int largest, const int *starts, const int *nodes,
                    const int *pointers, const int *columns, const double (*blocks)[DIM][DIM],
                    float *factors)
{
    double *matrix = malloc((DIM * largest + 1) * DIM * largest * sizeof(double));
    for (int p = 0; p < num_patches; p++) {
        int count = starts[p + 1] - starts[p];
        int size = DIM * count;
        gather(count, nodes + starts[p], pointers, columns, blocks, matrix);
        invert_factor(size, matrix, matrix + size * size);
        for (int top = 0; top < size; top += 4)
            for (int left = 0; left <= top; left += 4)
                for (int i = top; i < top + 4; i++)
                    for (int j = left; j < left + 4; j++)
                        *factors++ = j <= i && i < size ? matrix[i * size + j] : 0;
    }
    free(matrix);
}

/* y += sum of R^T W^T W R x, with R the restriction to a patch. */
void solve_patches(int num_patches, int largest, const int *starts, const int *nodes,
                   const rough_vec (*factors)[4], const double (*x)[DIM], double (*y)[DIM])
{
    vec in[tiles(DIM * largest)], out[tiles(DIM * largest)];
    memset(in, 0, sizeof in);
    for (int p = 0; p < num_patches; p++) {
        const int *own = nodes + starts[p];
        int count = starts[p + 1] - starts[p];
        int size = DIM * count;
        for (int a = 0; a < count; a++) memcpy((double *)in + DIM * a, x[own[a]], sizeof x[0]);
        for (int top = 0; top < tiles(size); top++) { /* four rows of W at a time */
            vec sums[4] = {0};
            double products[4];
            for (int k = 0; k <= top; k++)
                EACH_ROW(r) sums[r] += WIDENED(factors[k][r]) * in[k];
            EACH_ROW(r) products[r] = (sums[r][0] + sums[r][1]) + (sums[r][2] + sums[r][3]);
            out[top] = (vec){0};
            for (int k = 0; k <= top; k++)
                EACH_ROW(r) out[k] += products[r] * WIDENED(factors[k][r]);
            factors += top + 1;
        }
        for (int a = 0; a < count; a++)
            for (int i = 0; i < DIM; i++) y[own[a]][i] += ((double *)out)[DIM * a + i];
    }
}
