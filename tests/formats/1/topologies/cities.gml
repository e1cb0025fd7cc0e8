Creator "a person"
# A comment.
graph [
  stats [ nodes 9 node [ id 9 ] ]
  node [ id 0 label "K&ouml;ln [west &amp; &#233;" graphics [ x 1.5 y 2 type "rectangle" ] ]
  node [ id 1 label "A&B\" ]
  edge [ source 0 target 1 bandwidth "1G" ]
  edge [ source 1 target 0 id "e1" ]
]