/* Rank 0 sends 4 MB to rank 1, and prints its host's name and the megabits a second. */
#include <mpi.h>
#include <stdio.h>

static char message[4000000];

int main(int argc, char **argv) {
    int rank, name_len;
    char name[MPI_MAX_PROCESSOR_NAME];
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Get_processor_name(name, &name_len);
    MPI_Barrier(MPI_COMM_WORLD);
    double start = MPI_Wtime();
    if (rank == 0) {
        MPI_Send(message, sizeof message, MPI_CHAR, 1, 0, MPI_COMM_WORLD);
    } else {
        MPI_Recv(message, sizeof message, MPI_CHAR, 0, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    }
    MPI_Barrier(MPI_COMM_WORLD);
    if (rank == 0) {
        printf("%s %.1f\n", name, 8e-6 * sizeof message / (MPI_Wtime() - start));
        fflush(stdout);
    }
    return MPI_Finalize();
}
