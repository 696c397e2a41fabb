# SPDX-License-Identifier: GPL-3.0-or-later
cmake_minimum_required(VERSION 3.20)
project(count_packets CXX)

find_package(gnuradio-deeptrellis REQUIRED)

add_executable(count_packets count_packets.cc)
target_link_libraries(count_packets gnuradio::gnuradio-deeptrellis gnuradio::gnuradio-blocks)
