// The switch as its PHYs see it. Like a real PHY, each delays the transmit clock by 2 ns, and
// shows its status on the data lines between frames.
`timescale 1ns / 1ps
module pins;
  reg clk, rst;
  reg [47:0] switch_id;
  wire [1:0] carrier;
  wire [7:0] rx_dropped;

  reg phy1_rx_clk, phy1_rx_ctl, phy2_rx_clk, phy2_rx_ctl;
  reg [3:0] phy1_rxd, phy2_rxd, phy1_status, phy2_status;
  wire [3:0] phy1_txd, phy2_txd;
  wire phy1_tx_ctl, phy2_tx_ctl, clock1, clock2;
  wire #2 phy1_tx_clk = clock1, phy2_tx_clk = clock2;

  dumbnet_switch switch (
    .clk(clk), .rst(rst), .switch_id(switch_id), .carrier(carrier), .rx_dropped(rx_dropped),
    .phy1_rx_clk(phy1_rx_clk), .phy1_rx_ctl(phy1_rx_ctl), .phy1_rxd(phy1_rx_ctl ? phy1_rxd : phy1_status),
    .phy1_tx_clk(clock1), .phy1_tx_ctl(phy1_tx_ctl), .phy1_txd(phy1_txd),
    .phy2_rx_clk(phy2_rx_clk), .phy2_rx_ctl(phy2_rx_ctl), .phy2_rxd(phy2_rx_ctl ? phy2_rxd : phy2_status),
    .phy2_tx_clk(clock2), .phy2_tx_ctl(phy2_tx_ctl), .phy2_txd(phy2_txd)
  );
endmodule
