/* A sparse matrix times vectors whose DIM components lie side by side. */

#include <string.h>

/* y = the matrix times x */
void product(int num_rows, const int *pointers, const int *columns, const double *values,
             const double (*restrict x)[DIM], double (*restrict y)[DIM])
{
    for (int row = 0; row < num_rows; row++) {
        double sums[DIM] = {0};
        for (int e = pointers[row]; e < pointers[row + 1]; e++)
            for (int i = 0; i < DIM; i++) sums[i] += values[e] * x[columns[e]][i];
        memcpy(y[row], sums, sizeof sums);
    }
}

/* x += the transpose times y */
void add_transposed(int num_rows, const int *pointers, const int *columns, const double *values,
                    double (*restrict x)[DIM], const double (*restrict y)[DIM])
{
    for (int row = 0; row < num_rows; row++)
        for (int e = pointers[row]; e < pointers[row + 1]; e++)
            for (int i = 0; i < DIM; i++) x[columns[e]][i] += values[e] * y[row][i];
}
