// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/detect/arrival.h"

namespace gr::deeptrellis::ble {

PacketState after(PacketState state, PacketEvent event)
{
    using State = PacketState;
    const auto allowed = [](bool holds, State next) {
        return holds ? next : throw std::logic_error("a packet met an event that its state does not allow");
    };
    const bool is_open = state <= State::failed;
    switch (event) {
    case PacketEvent::samples_changed:
        return is_open ? State::stale : state;
    case PacketEvent::read_again:
        return allowed(is_open, State::read);
    case PacketEvent::decoding_failed:
        return allowed(is_open && state != State::failed, State::failed);
    case PacketEvent::pass_on:
        return allowed(is_open, State::passed_on);
    case PacketEvent::subtract:
        return allowed(state == State::passed_on, State::subtracted);
    case PacketEvent::drop:
        return allowed(is_open, State::dropped);
    }
    return state;
}

} // namespace gr::deeptrellis::ble
