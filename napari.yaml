name: napari-deshadow
display_name: Deshadow
categories: [Image Processing]
contributions:
  commands:
    - id: napari-deshadow.remove
      title: Remove shadow
      python_name: napari_deshadow.plugin.main_widget:RemoveShadowWidget
    - id: napari-deshadow.steps
      title: Step by step
      python_name: napari_deshadow.plugin.steps_widget:StepsWidget
    - id: napari-deshadow.score
      title: Score against truth
      python_name: napari_deshadow.plugin.score_widget:ScoreWidget
    - id: napari-deshadow.read_work
      title: Open saved work or a photo
      python_name: napari_deshadow.plugin.reader:get_reader
    - id: napari-deshadow.write_result
      title: Export a result
      python_name: napari_deshadow.plugin.writer:write_result
    - id: napari-deshadow.aerial_trees
      title: Trees from a drone
      python_name: napari_deshadow.plugin.samples:bundled_aerial_trees
    - id: napari-deshadow.aerial_farm
      title: Farm from a kite
      python_name: napari_deshadow.plugin.samples:bundled_aerial_farm
    - id: napari-deshadow.hand_on_brick
      title: Hand on brick
      python_name: napari_deshadow.plugin.samples:bundled_hand_on_brick
    - id: napari-deshadow.person_on_concrete
      title: Person on concrete
      python_name: napari_deshadow.plugin.samples:bundled_person_on_concrete
    - id: napari-deshadow.person_on_grass
      title: Person on grass
      python_name: napari_deshadow.plugin.samples:bundled_person_on_grass
    - id: napari-deshadow.horse_on_gravel
      title: Horse on gravel
      python_name: napari_deshadow.plugin.samples:bundled_horse_on_gravel
    - id: napari-deshadow.hand_on_page
      title: Hand on page
      python_name: napari_deshadow.plugin.samples:bundled_hand_on_page
    - id: napari-deshadow.soft_on_plaster
      title: Soft on plaster
      python_name: napari_deshadow.plugin.samples:bundled_soft_on_plaster
    - id: napari-deshadow.soft_on_brick
      title: Soft on brick
      python_name: napari_deshadow.plugin.samples:bundled_soft_on_brick
    - id: napari-deshadow.railing_on_concrete
      title: Railing on concrete
      python_name: napari_deshadow.plugin.samples:bundled_railing_on_concrete
    - id: napari-deshadow.leaves_on_plaster
      title: Leaves on plaster
      python_name: napari_deshadow.plugin.samples:bundled_leaves_on_plaster
    - id: napari-deshadow.leaves_on_brick
      title: Leaves on brick
      python_name: napari_deshadow.plugin.samples:bundled_leaves_on_brick
    - id: napari-deshadow.amber_on_notes
      title: Amber on notes
      python_name: napari_deshadow.plugin.samples:bundled_amber_on_notes
    - id: napari-deshadow.blue_on_concrete
      title: Blue on concrete
      python_name: napari_deshadow.plugin.samples:bundled_blue_on_concrete
    - id: napari-deshadow.green_on_plaster
      title: Green on plaster
      python_name: napari_deshadow.plugin.samples:bundled_green_on_plaster
    - id: napari-deshadow.ruby_on_concrete
      title: Ruby on concrete
      python_name: napari_deshadow.plugin.samples:bundled_ruby_on_concrete
    - id: napari-deshadow.p11_1
      title: Person on tiles
      python_name: napari_deshadow.plugin.samples:downloaded_p11_1
    - id: napari-deshadow.p12_2
      title: Shadow on brick
      python_name: napari_deshadow.plugin.samples:downloaded_p12_2
    - id: napari-deshadow.p21_1
      title: Stone steps
      python_name: napari_deshadow.plugin.samples:downloaded_p21_1
    - id: napari-deshadow.h120_1
      title: Green bottle
      python_name: napari_deshadow.plugin.samples:downloaded_h120_1
  readers:
    - command: napari-deshadow.read_work
      filename_patterns: [
        "*.deshadow", "*.avif", "*.heic", "*.heif", "*.hif", "*.jxl", "*.3fr", "*.arw", "*.cr2",
        "*.cr3", "*.crw", "*.dcr", "*.dng", "*.erf", "*.fff", "*.iiq", "*.kdc", "*.mef", "*.mos",
        "*.mrw", "*.nef", "*.nrw", "*.orf", "*.pef", "*.raf", "*.rw2", "*.rwl", "*.sr2", "*.srf",
        "*.srw", "*.vrt"
        ]
  writers:
    - command: napari-deshadow.write_result
      display_name: result or image
      layer_types: ["image+"]
      filename_extensions: [
        ".tif", ".tiff", ".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".mpo", ".bmp", ".webp", ".heic",
        ".heif", ".hif", ".avif", ".jxl", ".jp2", ".jpf", ".jpx", ".j2k", ".j2c"
        ]
  widgets:
    - {command: napari-deshadow.remove, display_name: Remove shadow}
    - {command: napari-deshadow.steps, display_name: Step by step}
    - {command: napari-deshadow.score, display_name: Score against truth}
  sample_data:
    - command: napari-deshadow.aerial_trees
      key: aerial_trees
      display_name: Trees from a drone (real)
    - command: napari-deshadow.aerial_farm
      key: aerial_farm
      display_name: Farm from a kite (real; Andrew Zaborowski, OpenStreetMap-PL, CC BY 3.0)
    - command: napari-deshadow.hand_on_brick
      key: hand_on_brick
      display_name: Hand on brick (rendered)
    - command: napari-deshadow.person_on_concrete
      key: person_on_concrete
      display_name: Person on concrete (rendered)
    - command: napari-deshadow.person_on_grass
      key: person_on_grass
      display_name: Person on grass (rendered)
    - command: napari-deshadow.horse_on_gravel
      key: horse_on_gravel
      display_name: Horse on gravel (rendered)
    - command: napari-deshadow.hand_on_page
      key: hand_on_page
      display_name: Hand on page (rendered)
    - command: napari-deshadow.soft_on_plaster
      key: soft_on_plaster
      display_name: Soft on plaster (rendered)
    - command: napari-deshadow.soft_on_brick
      key: soft_on_brick
      display_name: Soft on brick (rendered)
    - command: napari-deshadow.railing_on_concrete
      key: railing_on_concrete
      display_name: Railing on concrete (rendered)
    - command: napari-deshadow.leaves_on_plaster
      key: leaves_on_plaster
      display_name: Leaves on plaster (rendered)
    - command: napari-deshadow.leaves_on_brick
      key: leaves_on_brick
      display_name: Leaves on brick (rendered)
    - command: napari-deshadow.amber_on_notes
      key: amber_on_notes
      display_name: Amber on notes (rendered)
    - command: napari-deshadow.blue_on_concrete
      key: blue_on_concrete
      display_name: Blue on concrete (rendered)
    - command: napari-deshadow.green_on_plaster
      key: green_on_plaster
      display_name: Green on plaster (rendered)
    - command: napari-deshadow.ruby_on_concrete
      key: ruby_on_concrete
      display_name: Ruby on concrete (rendered)
    - command: napari-deshadow.p11_1
      key: p11_1
      display_name: Person on tiles, from Gong and Cosker's set (download)
    - command: napari-deshadow.p12_2
      key: p12_2
      display_name: Shadow on brick, from Gong and Cosker's set (download)
    - command: napari-deshadow.p21_1
      key: p21_1
      display_name: Stone steps, from Gong and Cosker's set (download)
    - command: napari-deshadow.h120_1
      key: h120_1
      display_name: Green bottle, from Gong and Cosker's set (download)
