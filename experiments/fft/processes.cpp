// nets/fft.proc as three threads of SystemC.
#include <systemc>

#include "actions.h"

struct System : sc_core::sc_module {
    // They remember a notification, as the events of a process do.
    sc_core::sc_semaphore requested{0}, supplied{0}, offered{0}, taken{0};

    void source() {
        Source_open();
        for (;;) {
            for (Source_i = 0; Source_i < SAMPLES; Source_i++) {
                requested.wait();
                Source_write();
                supplied.post();
            }
        }
    }

    void fft() {
        for (;;) {
            for (FFT_i = 0; FFT_i < SAMPLES; FFT_i++) {
                requested.post();
                supplied.wait();
                FFT_read();
            }
            FFT_transform();
            for (FFT_j = 0; FFT_j < SAMPLES; FFT_j++) {
                FFT_write();
                offered.post();
                taken.wait();
            }
        }
    }

    void sink() {
        Sink_open();
        for (;;) {
            for (Sink_i = 0; Sink_i < SAMPLES; Sink_i++) {
                offered.wait();
                Sink_read();
                taken.post();
            }
        }
    }

    SC_CTOR(System) {
        SC_THREAD(source);
        SC_THREAD(fft);
        SC_THREAD(sink);
    }
};

int sc_main(int, char*[]) {
    System system("system");
    sc_core::sc_start();
    return 1;
}
