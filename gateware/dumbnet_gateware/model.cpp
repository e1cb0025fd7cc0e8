// Plays the PHYs of the Verilated switch, for switchd/src/gateware/model.rs.
//
// Both ways a message is a kind (1 byte), a port (1), a length (2) and a body. Numbers are
// little-endian. Nothing is written until RUN, and the clock stops while the program waits for input.

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <vector>

#include "Switch.h"
#include "ports.h"

namespace {

using Bytes = std::vector<uint8_t>;

enum Kind : uint8_t {
    ID = 'I',       // in: the switch's ID
    PLUG = 'P',     // in: the port has had carrier since reset
    CARRIER = 'C',  // in: 0 or 1
    SPEED = 'S',    // in: kbit/s, for stamps
    WAIT = 'W',     // in: milliseconds that have passed
    FRAME = 'F',    // both ways: a frame without its FCS
    DROP = 'D',     // out: a wire.Drop
    RUN = 'R',      // in: go on until the switch is empty; out: it is
};

constexpr uint8_t PREAMBLE[] = {0x55, 0x55, 0x55, 0x55, 0x55, 0x55, 0x55, 0xD5};
constexpr size_t MIN_FRAME_LENGTH = 60, FCS_LENGTH = 4, GAP_LENGTH = 12;
constexpr uint8_t DROP_BAD_FCS = 10;

// The frame as a wire carries it.
Bytes encode(Bytes frame) {
    if (frame.size() < MIN_FRAME_LENGTH) frame.resize(MIN_FRAME_LENGTH);
    uint32_t crc = ~0u;
    for (uint8_t byte : frame) {
        crc ^= byte;
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (0xEDB88320u & -(crc & 1));
    }
    for (size_t index = 0; index < FCS_LENGTH; index++) frame.push_back(~crc >> 8 * index);
    frame.insert(frame.begin(), std::begin(PREAMBLE), std::end(PREAMBLE));
    return frame;
}

uint64_t number(const Bytes& body) {
    uint64_t value = 0;
    for (size_t index = body.size(); index-- > 0;) value = value << 8 | body[index];
    return value;
}

// Verilator gives a bus a different type for each width, but always these bytes.
template <typename Bus>
uint8_t* bytes_of(Bus& bus) {
    static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "buses are read as little-endian bytes");
    return reinterpret_cast<uint8_t*>(&bus);
}

struct Phy {
    CData &rxd, &rx_dv, &txd, &tx_en;
    Bytes burst;
};

class Bench {
public:
    Bench() { reset(); }

    void obey(uint8_t kind, size_t port, const Bytes& body) {
        if (port > phys_.size()) std::abort();
        switch (kind) {
            case ID: switch_.switch_id = number(body); break;
            case PLUG: set_carrier(port, true), reset(); break;
            case CARRIER: settle(), set_carrier(port, number(body)), settle(); break;
            case SPEED: std::copy_n(body.begin(), 4, bytes_of(switch_.speeds) + 4 * (port - 1)); break;
            case WAIT: wait(number(body)); break;
            case FRAME: receive(phys_.at(port - 1), body); break;
            case RUN: settle(), reply(RUN, 0, {}), flush(); break;
            default: std::abort();
        }
    }

private:
    void reset() {
        switch_.reset = 1;
        for (int count = 0; count < 4; count++) cycle();
        switch_.reset = 0;
        for (int count = 0; count < 4; count++) cycle();
    }

    void set_carrier(size_t port, bool up) {
        const uint64_t bit = uint64_t{1} << (port - 1);
        switch_.carrier = up ? switch_.carrier | bit : switch_.carrier & ~bit;
    }

    void wait(uint64_t milliseconds) {
        switch_.millisecond = 1;
        while (milliseconds-- > 0) cycle();
        switch_.millisecond = 0;
    }

    // Frames arrive one at a time. A lab's bursts are not at 1 Gbit/s, so they should not collide.
    void receive(Phy& phy, const Bytes& frame) {
        phy.rx_dv = 1;
        for (uint8_t byte : encode(frame)) phy.rxd = byte, cycle();
        phy.rx_dv = 0;
        for (size_t count = 0; count < GAP_LENGTH; count++) cycle();
    }

    void settle() {
        // Long enough for every pipeline, and for the alarm source to look at every port.
        const size_t enough = 48 + 2 * phys_.size();
        for (size_t quiet = 0; quiet < enough; quiet = switch_.active ? 0 : quiet + 1) cycle();
    }

    void cycle() {
        switch_.clk = 0;
        switch_.eval();
        switch_.clk = 1;
        switch_.eval();
        for (size_t index = 0; index < phys_.size(); index++) {
            Phy& phy = phys_[index];
            if (phy.tx_en) {
                phy.burst.push_back(phy.txd);
            } else if (!phy.burst.empty()) {
                deliver(index + 1, phy.burst);
                phy.burst.clear();
            }
            for (uint8_t* bus : drop_buses_) {
                if (uint8_t reason = bus[index / 2] >> index % 2 * 4 & 15) reply(DROP, index + 1, {reason});
            }
        }
    }

    void deliver(size_t port, const Bytes& burst) {
        Bytes frame;
        if (burst.size() > sizeof PREAMBLE + FCS_LENGTH) {
            frame.assign(burst.begin() + sizeof PREAMBLE, burst.end() - FCS_LENGTH);
        }
        encode(frame) == burst ? reply(FRAME, port, frame) : reply(DROP, port, {DROP_BAD_FCS});
    }

    void reply(Kind kind, uint8_t port, const Bytes& body) {
        replies_.insert(replies_.end(), {kind, port, uint8_t(body.size()), uint8_t(body.size() >> 8)});
        replies_.insert(replies_.end(), body.begin(), body.end());
    }

    void flush() {
        std::fwrite(replies_.data(), 1, replies_.size(), stdout);
        std::fflush(stdout);
        replies_.clear();
    }

    Switch switch_;
#define PHY(N) {switch_.phy##N##_rxd, switch_.phy##N##_rx_dv, switch_.phy##N##_txd, switch_.phy##N##_tx_en, {}},
    std::vector<Phy> phys_{EACH_PORT(PHY)};
    uint8_t* drop_buses_[3]{bytes_of(switch_.rx_dropped), bytes_of(switch_.dropped), bytes_of(switch_.tx_dropped)};
    Bytes replies_;
};

}  // namespace

int main() {
    // Left to itself Verilator starts a thread for every processor.
    Verilated::defaultContextp()->threads(1);
    Bench bench;
    uint8_t header[4];
    while (std::fread(header, 1, sizeof header, stdin) == sizeof header) {
        Bytes body(header[2] | header[3] << 8);
        if (std::fread(body.data(), 1, body.size(), stdin) != body.size()) break;
        bench.obey(header[0], header[1], body);
    }
}
